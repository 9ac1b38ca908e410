//! The character sets that a client or a COPY file may use. The server's own is always UTF-8.

use std::borrow::Cow;

use encoding_rs::mem;
use lockstep_values::{Error, Result, SqlState, text};

/// A character set in which every byte below 128 is the ASCII character.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Encoding(&'static (&'static str, Repertoire));

#[derive(Debug, PartialEq)]
enum Repertoire {
    Utf8,
    /// The web's ISO-8859-1, which is all that encoding_rs names so, is really Windows-1252.
    Latin1,
    Other(&'static encoding_rs::Encoding),
}

/// By PostgreSQL's names. SQL_ASCII asks for no conversion.
static ENCODINGS: [(&str, Repertoire); 30] = {
    use Repertoire::{Latin1, Other, Utf8};
    use encoding_rs::*;
    [
        ("UTF8", Utf8),
        ("SQL_ASCII", Utf8),
        ("LATIN1", Latin1),
        ("LATIN2", Other(&ISO_8859_2_INIT)),
        ("LATIN3", Other(&ISO_8859_3_INIT)),
        ("LATIN4", Other(&ISO_8859_4_INIT)),
        ("LATIN6", Other(&ISO_8859_10_INIT)),
        ("LATIN7", Other(&ISO_8859_13_INIT)),
        ("LATIN8", Other(&ISO_8859_14_INIT)),
        ("LATIN9", Other(&ISO_8859_15_INIT)),
        ("LATIN10", Other(&ISO_8859_16_INIT)),
        ("ISO_8859_5", Other(&ISO_8859_5_INIT)),
        ("ISO_8859_6", Other(&ISO_8859_6_INIT)),
        ("ISO_8859_7", Other(&ISO_8859_7_INIT)),
        ("ISO_8859_8", Other(&ISO_8859_8_INIT)),
        ("KOI8R", Other(&KOI8_R_INIT)),
        ("KOI8U", Other(&KOI8_U_INIT)),
        ("WIN866", Other(&IBM866_INIT)),
        ("WIN874", Other(&WINDOWS_874_INIT)),
        ("WIN1250", Other(&WINDOWS_1250_INIT)),
        ("WIN1251", Other(&WINDOWS_1251_INIT)),
        ("WIN1252", Other(&WINDOWS_1252_INIT)),
        ("WIN1253", Other(&WINDOWS_1253_INIT)),
        ("WIN1254", Other(&WINDOWS_1254_INIT)),
        ("WIN1255", Other(&WINDOWS_1255_INIT)),
        ("WIN1256", Other(&WINDOWS_1256_INIT)),
        ("WIN1257", Other(&WINDOWS_1257_INIT)),
        ("WIN1258", Other(&WINDOWS_1258_INIT)),
        ("EUC_JP", Other(&EUC_JP_INIT)),
        ("EUC_KR", Other(&EUC_KR_INIT)),
    ]
};

/// Other spellings, by how they begin once reduced to capitals and digits.
const ALIASES: [(&str, &str); 7] = [
    ("UNICODE", "UTF8"),
    ("WINDOWS", "WIN"),
    ("CP", "WIN"),
    ("ISO885915", "LATIN9"),
    ("ISO885913", "LATIN7"),
    ("ISO88591", "LATIN1"),
    ("ISO88592", "LATIN2"),
];

impl Default for Encoding {
    fn default() -> Encoding {
        Encoding(&ENCODINGS[0])
    }
}

impl Encoding {
    /// Letter case and punctuation do not count.
    pub(crate) fn named(name: &str) -> Option<Encoding> {
        let reduce = |name: &str| {
            name.to_ascii_uppercase().replace(|c: char| !c.is_ascii_alphanumeric(), "")
        };
        let name = reduce(name);
        let alias = ALIASES
            .iter()
            .find_map(|(alias, usual)| Some(format!("{usual}{}", name.strip_prefix(alias)?)));
        let name = alias.unwrap_or(name);
        ENCODINGS.iter().find(|(known, _)| reduce(known) == name).map(Encoding)
    }

    pub(crate) fn name(self) -> &'static str {
        self.0.0
    }

    /// Refuses bytes that spell no character, and the zero byte.
    pub fn decode(self, bytes: &[u8]) -> Result<Cow<'_, str>> {
        let decoded = match self.0.1 {
            Repertoire::Utf8 => return text::utf8(bytes).map(Cow::Borrowed),
            Repertoire::Latin1 => Some(mem::decode_latin1(bytes)),
            Repertoire::Other(encoding) => {
                encoding.decode_without_bom_handling_and_without_replacement(bytes)
            }
        };
        decoded.filter(|text| !text.contains('\0')).ok_or_else(|| {
            let message = format!("invalid byte sequence for encoding \"{}\"", self.name());
            Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message)
        })
    }

    pub(crate) fn encode(self, text: &str) -> Result<Cow<'_, [u8]>> {
        self.try_encode(text).ok_or_else(|| {
            let character = text.split_inclusive(|_| true).find(|c| self.try_encode(c).is_none());
            let bytes = character.unwrap_or_default().bytes().map(|byte| format!("{byte:#04x}"));
            let message = format!(
                "character with byte sequence {} in encoding \"UTF8\" has no equivalent in \
                 encoding \"{}\"",
                bytes.collect::<Vec<_>>().join(" "),
                self.name()
            );
            Error::new(SqlState::UNTRANSLATABLE_CHARACTER, message)
        })
    }

    /// For messages and names, which must arrive: a character that the set lacks becomes `?`.
    pub fn encode_lossy(self, text: &str) -> Cow<'_, [u8]> {
        self.try_encode(text).unwrap_or_else(|| {
            let characters = text.split_inclusive(|_| true);
            let bytes = characters.map(|c| self.try_encode(c).unwrap_or(Cow::Borrowed(b"?")));
            Cow::Owned(bytes.collect::<Vec<_>>().concat())
        })
    }

    fn try_encode(self, text: &str) -> Option<Cow<'_, [u8]>> {
        match self.0.1 {
            Repertoire::Utf8 => Some(Cow::Borrowed(text.as_bytes())),
            Repertoire::Latin1 => mem::is_str_latin1(text).then(|| mem::encode_latin1_lossy(text)),
            Repertoire::Other(encoding) => {
                let (bytes, _, unmappable) = encoding.encode(text);
                (!unmappable).then_some(bytes)
            }
        }
    }
}
