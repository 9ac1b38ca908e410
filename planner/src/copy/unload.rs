//! COPY TO: rows become lines.

use lockstep_values::{Result, Value};

use super::options::{Header, Layout, Options};
use super::{binary, fields};
use crate::plan::Field;
use crate::session::{Client, Codec, Context, Description, Format, Row};
use crate::sql::UtilityOption;

pub(crate) struct Unloader<'a> {
    options: Options,
    fields: &'a [Field],
    force_quote: Vec<bool>,
    codec: Codec<'a>,
    /// The next message. Clients expect the binary header in the same one as the first row.
    line: Vec<u8>,
    content: Vec<u8>,
}

impl<'a> Unloader<'a> {
    pub(crate) fn new(
        options: &[UtilityOption],
        fields: &'a [Field],
        context: &'a Context,
    ) -> Result<Unloader<'a>> {
        let options = Options::parse(options, false, context.codec().encoding)?;
        let names: Vec<&str> = fields.iter().map(|field| field.name.as_str()).collect();
        Ok(Unloader {
            force_quote: options.force_quote.flags(&names)?,
            codec: Codec { env: context, encoding: options.encoding },
            options,
            fields,
            line: Vec::new(),
            content: Vec::new(),
        })
    }

    pub(crate) fn start(&mut self, client: &mut dyn Client) -> Result<()> {
        client.start_copy_out(self.options.format(), self.fields.len())?;
        if self.options.layout == Layout::Binary {
            self.line.extend_from_slice(binary::HEADER);
        } else if self.options.header != Header::Absent {
            for (index, field) in self.fields.iter().enumerate() {
                self.line.extend((index > 0).then_some(self.options.delimiter));
                let name = self.options.encoding.encode(&field.name)?;
                fields::write(&name, false, &self.options, &mut self.line);
            }
            self.line.push(b'\n');
            self.send(client)?;
        }
        Ok(())
    }

    pub(crate) fn row(&mut self, values: &[Value], client: &mut dyn Client) -> Result<()> {
        if self.options.layout == Layout::Binary {
            let description = Description { fields: self.fields, formats: &[Format::Binary] };
            Row { values, description, codec: self.codec }.encode(&mut self.line)?;
            return self.send(client);
        }
        for (index, (field, value)) in self.fields.iter().zip(values).enumerate() {
            self.line.extend((index > 0).then_some(self.options.delimiter));
            if value.is_null() {
                self.line.extend_from_slice(&self.options.encoding.encode(&self.options.null)?);
            } else {
                self.content.clear();
                self.codec.encode(&field.ty, value, Format::Text, &mut self.content)?;
                fields::write(
                    &self.content,
                    self.force_quote[index],
                    &self.options,
                    &mut self.line,
                );
            }
        }
        self.line.push(b'\n');
        self.send(client)
    }

    pub(crate) fn finish(mut self, client: &mut dyn Client) -> Result<()> {
        if self.options.layout == Layout::Binary {
            self.line.extend_from_slice(binary::TRAILER);
            self.send(client)?;
        }
        client.end_copy_out();
        Ok(())
    }

    fn send(&mut self, client: &mut dyn Client) -> Result<()> {
        client.send_copy_data(&self.line)?;
        self.line.clear();
        Ok(())
    }
}
