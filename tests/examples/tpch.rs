//! Writes TPC-H's tables and query templates into a folder, for the benchmark.
//!
//! Usage: `tpch SCALE FOLDER`

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{BufWriter, Result, Write};
use std::path::Path;

use tpchgen::generators::*;

fn write_table(folder: &Path, name: &str, rows: impl Iterator<Item = impl Display>) -> Result<()> {
    let mut file = BufWriter::new(File::create(folder.join(format!("{name}.tbl")))?);
    for row in rows {
        writeln!(file, "{}", row.to_string().trim_end_matches('|'))?;
    }
    file.flush()
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [scale, folder] = arguments.as_slice() else {
        return Err(std::io::Error::other("usage: tpch SCALE FOLDER"));
    };
    let (scale, folder) = (scale.parse().map_err(std::io::Error::other)?, Path::new(folder));
    write_table(folder, "region", RegionGenerator::new(scale, 1, 1).iter())?;
    write_table(folder, "nation", NationGenerator::new(scale, 1, 1).iter())?;
    write_table(folder, "supplier", SupplierGenerator::new(scale, 1, 1).iter())?;
    write_table(folder, "customer", CustomerGenerator::new(scale, 1, 1).iter())?;
    write_table(folder, "part", PartGenerator::new(scale, 1, 1).iter())?;
    write_table(folder, "partsupp", PartSuppGenerator::new(scale, 1, 1).iter())?;
    write_table(folder, "orders", OrderGenerator::new(scale, 1, 1).iter())?;
    write_table(folder, "lineitem", LineItemGenerator::new(scale, 1, 1).iter())?;
    for (number, query) in (1..).map_while(|n| Some((n, tpchgen::q_and_a::queries::query(n)?))) {
        fs::write(folder.join(format!("{number}.sql")), query)?;
    }
    Ok(())
}
