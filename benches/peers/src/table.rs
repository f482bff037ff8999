//! Prints cells in aligned columns.

use std::fmt;

/// The first `labels` columns are aligned left, and the rest right.
pub fn write(f: &mut fmt::Formatter, labels: usize, lines: &[Vec<String>]) -> fmt::Result {
    let width = |column: usize| lines.iter().map(|cells| cells[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..lines.first().map_or(0, Vec::len)).map(width).collect();
    for cells in lines {
        let pad = |(column, (cell, &width)): (usize, (&String, &usize))| match column < labels {
            true => format!("{cell:width$}"),
            false => format!("{cell:>width$}"),
        };
        writeln!(f, "{}", cells.iter().zip(&widths).enumerate().map(pad).collect::<Vec<_>>().join("  "))?;
    }
    Ok(())
}
