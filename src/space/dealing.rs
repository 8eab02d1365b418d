//! Reading a matrix file on all ranks together, and dealing its entries to the ranks that own their rows.

use crate::error::Result;
use crate::limits::MATRIX_FILE_BYTES;
use crate::parallel::memory::node_limit;
use crate::parallel::{Comm, share};
use crate::problem::MatrixFile;
use crate::problem::matrix_market::{self, Tally, Triplets};

/// The sizes on every rank, and each entry on some rank. Collective.
pub fn read(file: &MatrixFile, comm: &Comm) -> Result<Triplets> {
    let limit = MATRIX_FILE_BYTES.min((node_limit() / 3.0) as u64);
    let text = comm.on_root(|| crate::text::read(&file.path, limit)).map_err(|error| error.within(file))?;
    if let Some(matrix) = parse_together(&text, comm) {
        return Ok(matrix);
    }
    let matrix = comm.on_root(|| matrix_market::parse(&text)).map_err(|error| error.within(file))?;
    Ok(Triplets { rows: comm.root_value(matrix.rows), columns: comm.root_value(matrix.columns), ..matrix })
}

/// Each rank parses some lines of rank 0's `text`. `None` if anything is out of the ordinary: only a pass over the
/// whole can then name the line.
fn parse_together(text: &str, comm: &Comm) -> Option<Triplets> {
    let parts = matrix_market::split(text, comm.size()).filter(|_| comm.size() > 1);
    if !comm.any(parts.is_some()) {
        return None;
    }
    let (head, parts) = parts.unwrap_or_default();
    let head = comm.broadcast_text(0, head.into());
    let parsed = if comm.is_root() {
        (1..comm.size()).for_each(|rank| comm.send(rank, parts[rank].as_bytes()));
        matrix_market::parse_part(&head, parts[0])
    } else {
        matrix_market::parse_part(&head, &String::from_utf8_lossy(&comm.receive(0)))
    };
    let (matrix, Tally { announced, found, triangles }) = comm.agree(parsed).ok()?;
    let is_whole = comm.total(found as f64) == announced as f64;
    (is_whole && triangles.map(|seen| comm.any(seen)) != [true; 2]).then_some(matrix)
}

/// This rank's entries, in the order of the file, with rows counted from its first. Collective.
pub fn deal(matrix: Triplets, comm: &Comm) -> Vec<(u32, u32, f64)> {
    if comm.size() == 1 {
        return matrix.entries;
    }
    let starts: Vec<u32> = (0..comm.size()).map(|rank| share(matrix.rows, rank, comm.size()).start as u32).collect();
    let mut places = vec![Vec::new(); comm.size()];
    let mut values = vec![Vec::new(); comm.size()];
    for (row, column, value) in matrix.entries {
        let rank = starts.partition_point(|&start| start <= row) - 1;
        places[rank].extend([row - starts[rank], column]);
        values[rank].push(value);
    }
    let (places, values) = (comm.all_to_all(places).concat(), comm.all_to_all(values).concat());
    places.as_chunks().0.iter().zip(values).map(|(&[row, column], value)| (row, column, value)).collect()
}

/// On rank 0, the rows and columns of all ranks' entries, in turns. Collective.
pub fn pattern_on_root(matrix: &Triplets, comm: &Comm) -> Vec<Vec<u32>> {
    let mut outgoing = vec![Vec::new(); comm.size()];
    outgoing[0] = matrix.entries.iter().flat_map(|&(row, column, _)| [row, column]).collect();
    comm.all_to_all(outgoing)
}
