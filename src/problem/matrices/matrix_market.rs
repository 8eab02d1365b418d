//! The Matrix Market format: coordinate or array; real, integer or pattern; general, symmetric, hermitian or skew.

use crate::base::error::{Error, Result, bad_input};
use crate::base::limits::ROWS;
use crate::base::text::excerpt;

/// A matrix as a list of entries. Entries at the same place add up.
#[derive(Debug, Default)]
pub struct Triplets {
    pub rows: usize,
    pub columns: usize,
    /// Row, column (both from 0) and value.
    pub entries: Vec<(u32, u32, f64)>,
}

/// What the banner and the line of sizes say.
struct Preamble {
    vector: bool,
    array: bool,
    pattern: bool,
    /// The factor that takes an entry to its mirror image, unless the matrix is general.
    mirror: Option<f64>,
    /// The number of the line of sizes.
    last_line: usize,
    rows: usize,
    columns: usize,
    count: u64,
}

/// A line with content, split into words.
struct TextLine<'a> {
    number: usize,
    text: &'a str,
}

fn lines_of(text: &str) -> impl Iterator<Item = TextLine<'_>> {
    let lines = text.lines().zip(1..).map(|(text, number)| TextLine { number, text: text.trim() });
    lines.filter(|line| !line.text.is_empty())
}

fn is_comment(line: &TextLine) -> bool {
    line.text.starts_with(['%', '#'])
}

fn find_banner<'a>(lines: &mut impl Iterator<Item = TextLine<'a>>) -> Option<TextLine<'a>> {
    let is_banner = |line: &TextLine| {
        line.text.trim_start_matches(['%', ' ']).get(..12).is_some_and(|word| word.eq_ignore_ascii_case("matrixmarket"))
    };
    lines.find(|line| is_banner(line) || !is_comment(line)).filter(is_banner)
}

/// Whether the text starts as a Matrix Market file does.
pub fn has_banner(text: &str) -> bool {
    find_banner(&mut lines_of(text)).is_some()
}

/// The entries that a file announces, those found in some of its lines, and whether any lie below and above the
/// diagonal of a symmetric matrix.
pub struct EntryCount {
    pub announced: u64,
    pub found: u64,
    pub triangles: [bool; 2],
}

pub fn parse(text: &str) -> Result<Triplets> {
    let mut lines = lines_of(text);
    let header = read_header(&mut lines)?;
    let (matrix, EntryCount { announced, found, triangles }) = read_entries(&header, lines, text.len())?;
    if found < announced {
        return Err(bad_input!(
            "the file is truncated: it has {found} of the {announced} entries that line {} announces; copy or export it again",
            header.last_line
        ));
    }
    if triangles == [true; 2] && has_repeats(&matrix) {
        return Err(bad_input!(
            "the matrix is called symmetric but lists entries on both sides of the diagonal; keep one side, or call it general"
        ));
    }
    Ok(matrix)
}

/// The header of a file in coordinate form, and the rest in `count` parts of whole lines.
pub fn split(text: &str, count: usize) -> Option<(&str, Vec<&str>)> {
    let header = read_header(&mut lines_of(text)).ok().filter(|header| !header.array)?;
    let (header, mut rest) = text.split_at(text.split_inclusive('\n').take(header.last_line).map(str::len).sum());
    let next_part = |left: usize| {
        let least = rest.len() / left;
        let end = rest.as_bytes()[least..].iter().position(|&byte| byte == b'\n').map_or(rest.len(), |end| least + end);
        let part;
        (part, rest) = rest.split_at(end);
        part
    };
    Some((header, (1..=count).rev().map(next_part).collect()))
}

/// The entries in one part of a [`split`] file.
pub fn parse_part(header: &str, part: &str) -> Result<(Triplets, EntryCount)> {
    read_entries(&read_header(&mut lines_of(header))?, lines_of(part), part.len())
}

fn read_entries<'a>(
    header: &Preamble,
    lines: impl Iterator<Item = TextLine<'a>>,
    bytes: usize,
) -> Result<(Triplets, EntryCount)> {
    let &Preamble { vector, array, pattern, mirror, last_line, rows, columns, count } = header;
    // Each entry takes two bytes at least, so a header cannot make us reserve more than the file could fill.
    let mut matrix = Triplets { rows, columns, entries: Vec::with_capacity(count.min(bytes as u64 / 2) as usize) };
    let first_row = |column: usize| mirror.map_or(0, |mirror| column + usize::from(mirror < 0.0));
    let mut places = (0..columns).flat_map(|column| (first_row(column)..rows).map(move |row| (row, column)));
    let mut found = 0;
    let mut triangles = [false; 2];
    for line in lines.filter(|line| !is_comment(line)) {
        let mut words = line.words();
        while let Some(first) = words.next() {
            if found == count {
                let fault = format!("there are more than the {count} entries that line {last_line} announces");
                return Err(line.error(fault));
            }
            found += 1;
            let (row, column, value) = if array {
                let (row, column) = places.next().expect("as many places as entries");
                (row, column, line.value(Some(first))?)
            } else {
                let row = line.index(Some(first), rows)?;
                let column = if vector { 0 } else { line.index(words.next(), columns)? };
                let value = if pattern { 1.0 } else { line.value(words.next())? };
                if words.next().is_some() {
                    return Err(line.error("too many numbers for one entry; check the kind named in the first line"));
                }
                (row, column, value)
            };
            if value == 0.0 {
                continue;
            }
            matrix.entries.push((row as u32, column as u32, value));
            match mirror {
                Some(mirror) if row != column => {
                    matrix.entries.push((column as u32, row as u32, mirror * value));
                    triangles[usize::from(row < column)] = true;
                }
                Some(mirror) if mirror < 0.0 => {
                    return Err(line.error("a skew-symmetric matrix has no diagonal; call it general"));
                }
                _ => (),
            }
        }
    }
    Ok((matrix, EntryCount { announced: count, found, triangles }))
}

fn has_repeats(matrix: &Triplets) -> bool {
    let mut places: Vec<(u32, u32)> =
        matrix.entries.iter().map(|entry| (entry.0, entry.1)).filter(|(row, column)| row < column).collect();
    places.sort_unstable();
    places.windows(2).any(|pair| pair[0] == pair[1])
}

fn read_header<'a>(lines: &mut impl Iterator<Item = TextLine<'a>>) -> Result<Preamble> {
    let usual = "%%MatrixMarket matrix coordinate real general";
    let line = find_banner(lines);
    let line = line.ok_or_else(|| bad_input!("this is not a Matrix Market file; it must start like `{usual}`"))?;
    let lower = line.text.trim_start_matches(['%', ' ']).to_lowercase();
    let mut words = lower.split_whitespace().skip(1);
    let mut next = |known: &[&'static str], default: &'static str| match words.next().unwrap_or(default) {
        "complex" => Err(line.error("the matrix is complex; only real matrices are supported")),
        word if known.contains(&word) => Ok(word),
        word => Err(line.error(format!("expected {}, found `{}`", known.join(" or "), excerpt(word)))),
    };
    let vector = next(&["matrix", "vector"], "")? == "vector";
    let array = next(&["coordinate", "array"], "")? == "array";
    let pattern = next(&["real", "double", "integer", "unsigned-integer", "pattern"], "")? == "pattern";
    let mirror = match next(&["general", "symmetric", "hermitian", "skew-symmetric"], "general")? {
        "general" => None,
        "skew-symmetric" => Some(-1.0),
        _ => Some(1.0),
    };
    if array && pattern {
        return Err(line.error("a pattern must be in coordinate form"));
    }

    let line = lines.find(|line| !is_comment(line));
    let line = line.ok_or_else(|| bad_input!("the file is truncated: it ends before the line of sizes"))?;
    let sizes: Vec<u64> = line.words().take(4).map(|word| line.whole(Some(word))).collect::<Result<_>>()?;
    let (rows, columns, listed) = match (vector, array, &sizes[..]) {
        (false, false, &[rows, columns, count]) => (rows, columns, Some(count)),
        (false, true, &[rows, columns]) => (rows, columns, None),
        (true, false, &[rows, count]) => (rows, 1, Some(count)),
        (true, true, &[rows]) => (rows, 1, None),
        _ => return Err(line.error("expected the sizes: rows, columns and, in coordinate form, the number of entries")),
    };
    if rows.max(columns) > ROWS as u64 {
        return Err(line.error(format!("{rows} x {columns} is above the limit of {ROWS} rows or columns")));
    }
    if rows.min(columns) == 0 || mirror.is_some() && rows != columns {
        return Err(line.error(format!("a matrix of this kind cannot be {rows} x {columns}")));
    }
    let stored = match mirror {
        None => rows * columns,
        Some(mirror) => rows * (if mirror > 0.0 { rows + 1 } else { rows - 1 }) / 2,
    };
    let [rows, columns] = [rows as usize, columns as usize];
    Ok(Preamble {
        vector,
        array,
        pattern,
        mirror,
        last_line: line.number,
        rows,
        columns,
        count: listed.unwrap_or(stored),
    })
}

/// A number with Fortran's exponent or a typographic minus, as Rust writes it.
fn respelt(word: &str) -> String {
    let mut number = word.replace(['d', 'D', 'q', 'Q'], "e").replace(['\u{2212}', '\u{2013}'], "-");
    // Fortran drops the letter to make room for a third digit: 0.25-104.
    if let Some((mantissa, exponent)) = number.rsplit_once(['+', '-'])
        && mantissa.contains('.')
        && !mantissa.contains(['e', 'E'])
        && exponent.len() == 3
    {
        number.insert(mantissa.len(), 'e');
    }
    number
}

impl TextLine<'_> {
    fn words(&self) -> impl Iterator<Item = &str> {
        // Splitting by bytes is twice as fast, and nearly every line allows it.
        let (plain, other) = if self.text.is_ascii() { (self.text, "") } else { ("", self.text) };
        plain.split_ascii_whitespace().chain(other.split_whitespace()).take_while(|word| !word.starts_with(['%', '#']))
    }

    fn error(&self, message: impl std::fmt::Display) -> Error {
        bad_input!("line {}: {message}\n    {}", self.number, excerpt(self.text))
    }

    fn value(&self, word: Option<&str>) -> Result<f64> {
        let word = word.ok_or_else(|| self.error("the entry is incomplete; the file may be truncated"))?;
        match word.parse::<f64>().or_else(|_| respelt(word).parse()) {
            Ok(value) if value.is_finite() => Ok(value),
            Ok(_) => Err(self.error("this value is not finite")),
            Err(_) if word.contains(',') => {
                Err(self.error("found a comma; write a decimal point, not a decimal comma, and spaces between numbers"))
            }
            Err(_) => Err(self.error(format!("`{}` is not a number", excerpt(word)))),
        }
    }

    fn whole(&self, word: Option<&str>) -> Result<u64> {
        if let Some(Ok(number)) = word.map(str::parse) {
            return Ok(number);
        }
        let value = self.value(word)?;
        if value >= 0.0 && value.fract() == 0.0 {
            Ok(value as u64)
        } else {
            Err(self.error(format!("expected a whole number, found {value:e}")))
        }
    }

    fn index(&self, word: Option<&str>, size: usize) -> Result<usize> {
        match self.whole(word)? {
            index if (1..=size as u64).contains(&index) => Ok(index as usize - 1),
            index => Err(self.error(format!("index {index} is outside the matrix; indices run from 1 to {size}"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dense(text: &str) -> Vec<Vec<f64>> {
        let matrix = parse(text).unwrap();
        let mut rows = vec![vec![0.0; matrix.columns]; matrix.rows];
        matrix.entries.iter().for_each(|&(i, j, value)| rows[i as usize][j as usize] += value);
        rows
    }

    #[test]
    fn every_form_gives_its_matrix() {
        let symmetric = [[2.0, -1.0], [-1.0, 3.0]];
        assert_eq!(dense("%%MatrixMarket matrix array real general\n2 2\n2\n-1\n\n% note\n-1\n0.3D+01"), symmetric);
        assert_eq!(dense("%MatrixMarket MATRIX Array Integer Symmetric\n 2 2\n2 \u{2212}1 3\n"), symmetric);
        assert_eq!(
            dense("%%MatrixMarket matrix coordinate real symmetric\n2 2 4\n1 1 1\n1 1 1\n1 2 -1\n2.0 2 3 % last"),
            symmetric
        );
        assert_eq!(dense("%%MatrixMarket matrix array real skew-symmetric\n2 2\n5"), [[0.0, -5.0], [5.0, 0.0]]);
        assert_eq!(dense("%%MatrixMarket matrix coordinate pattern general\n1 2 1\n1 2"), [[0.0, 1.0]]);
        assert_eq!(dense("%%MatrixMarket vector array real general\n2\n4\n5"), [[4.0], [5.0]]);
        assert_eq!(dense("%%MatrixMarket matrix array real hermitian\n2 2\n2 -1 3"), symmetric);
        assert_eq!(
            dense("%%MatrixMarket matrix array real general\n1 3\n0.25-104 -.5+101 1.0D-104"),
            [[0.25e-104, -0.5e101, 1e-104]]
        );
    }

    #[test]
    fn the_parts_of_a_file_hold_its_entries_in_order() {
        let text = "%%MatrixMarket matrix coordinate real symmetric\n% é\n\n3 3 4\n1 1 2\n% ü\n2 1 -1\n3 2 0\n3 3 5";
        for count in 1..50 {
            let (header, parts) = split(text, count).unwrap();
            let (matrices, tallies): (Vec<_>, Vec<_>) =
                parts.iter().map(|part| parse_part(header, part).unwrap()).unzip();
            assert!(matrices.into_iter().flat_map(|matrix| matrix.entries).eq(parse(text).unwrap().entries));
            assert_eq!(tallies.iter().map(|tally| tally.found).sum::<u64>(), 4);
        }
    }

    #[test]
    fn faults_name_their_cause() {
        let cases = [
            ("coordinate complex general\n1 1 1\n1 1 1 0", "complex"),
            ("coordinate complex hermitian\n1 1 1\n1 1 1 0", "complex"),
            ("array real general\n1 1\n1.5-2", "not a number"),
            ("array real general\n1 1\n1.5-2.5", "not a number"),
            ("coordinate real general\n2 2 2\n1 1 1", "truncated"),
            ("coordinate real general\n2 2 1\n1 1 1\n2 2 1", "more than"),
            ("coordinate real general\n2 2 1\n0 1 1", "line 3: index 0"),
            ("coordinate real general\n2 2 1\n1 1 1,5", "decimal comma"),
            ("coordinate real general\n2 2 1\n1 1 nan", "not finite"),
            ("coordinate real general\n99999999999 2 1\n1 1 1", "limit"),
            ("array real general\n2000000000 2000000000\n1", "truncated"),
            ("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1", "both sides"),
        ];
        for (text, cause) in cases {
            let message = parse(&format!("%%MatrixMarket matrix {text}")).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }

    #[test]
    fn the_public_samples_read_and_equal_their_general_twins() {
        let Ok(files) = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/data/mm-variants")) else {
            return eprintln!("skipped: ../shared/data is absent");
        };
        let read = |path: &str| crate::base::text::read(path.as_ref(), 1 << 20);
        for path in files.map(|file| file.unwrap().path().display().to_string()).filter(|path| path.ends_with(".mtx")) {
            let text = read(&path).unwrap();
            assert_eq!(parse(&text).is_err(), path.contains("complex"), "{path}");
            if let Ok(twin) = read(&path.replace(".mtx", "_general.mtx")) {
                assert_eq!(dense(&text), dense(&twin), "{path}");
            }
        }
    }
}
