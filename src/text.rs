//! Text as people save it, and as messages quote it.

use crate::error::{Result, bad_input};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;
use std::io::Read;
use std::path::Path;

const GZIP_MARK: [u8; 2] = [0x1f, 0x8b];

/// Reads a text file, plain or gzipped, of at most `limit` bytes. Errors leave naming the file to the caller.
pub fn read(path: &Path, limit: u64) -> Result<String> {
    let unreadable = |error: std::io::Error| bad_input!("cannot be read ({error}); check the path");
    let too_long = || bad_input!("the file is larger than the limit of {}", readable(limit as f64));
    let file = std::fs::File::open(path).map_err(unreadable)?;
    let details = file.metadata().map_err(unreadable)?;
    if details.len() > limit {
        return Err(too_long());
    }
    // A pipe or a device has no length, and may have no end.
    let limit = if details.is_file() { limit } else { limit.min(1 << 28) };
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.starts_with(&GZIP_MARK) && bytes.len() as u64 <= limit {
        let packed = std::mem::take(&mut bytes);
        MultiGzDecoder::new(&packed[..]).take(limit + 1).read_to_end(&mut bytes).map_err(|error| {
            bad_input!("the gzip file is damaged or truncated ({error}); copy or compress it again")
        })?;
    }
    if bytes.len() as u64 > limit { Err(too_long()) } else { decode(bytes) }
}

/// The first `length` bytes of a regular file, plain or gzipped, if they are text.
pub fn beginning(path: &Path, length: u64) -> Option<String> {
    let open = || path.is_file().then(|| std::fs::File::open(path).ok()).flatten();
    let mut bytes = Vec::new();
    open()?.take(length).read_to_end(&mut bytes).ok()?;
    if bytes.starts_with(&GZIP_MARK) {
        bytes.clear();
        MultiGzDecoder::new(open()?).take(length).read_to_end(&mut bytes).ok()?;
    }
    decode(bytes).ok()
}

/// UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark, to text with `\n` line ends.
pub fn decode(bytes: Vec<u8>) -> Result<String> {
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let encoding = marked.or(match bytes[..] {
        [1..=255, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, ..] => Some(UTF_16BE),
        _ => None,
    });
    let mut text = match encoding {
        Some(encoding) => encoding.decode(&bytes).0.into_owned(),
        None => String::from_utf8(bytes).unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into_owned()),
    };
    if text.contains('\0') {
        return Err(bad_input!(
            "this is not a text file; unpack it if it is an archive or compressed, or save it as UTF-8"
        ));
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    // DOS editors end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok(text)
}

/// The candidate that `word` is most likely a slip for.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = excerpt(word);
    let scored =
        candidates.into_iter().map(|candidate| (strsim::damerau_levenshtein(&word, &excerpt(candidate)), candidate));
    let close = |&(distance, candidate): &(usize, &str)| {
        3 * distance <= word.len().max(candidate.len()) + 1
            || word.len() > 2 && (candidate.starts_with(&word) || word.starts_with(candidate))
    };
    scored.filter(close).min_by_key(|entry| entry.0).map(|entry| entry.1)
}

/// The start of a user's text, safe to show on a terminal.
pub fn excerpt(text: &str) -> String {
    let mut shown = printable(&text.chars().take(80).collect::<String>());
    if text.chars().nth(80).is_some() {
        shown.push_str("...");
    }
    shown
}

/// The text without control characters, which a terminal would obey.
pub fn printable(text: &str) -> String {
    text.chars().map(|character| if character.is_control() { ' ' } else { character }).collect()
}

/// A byte count as people write it.
pub fn readable(bytes: f64) -> String {
    let units = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];
    let power = ((bytes.max(1.0).log10() / 3.0) as usize).min(units.len() - 1);
    let scaled = bytes / 1e3_f64.powi(power as i32);
    format!("{scaled:.*} {}", usize::from(scaled < 10.0 && power > 0), units[power])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "a = \"é\"\n";
        let utf16 = |order: fn(u16) -> [u8; 2], mark: &str| {
            format!("{mark}a = \"é\"\r\n").encode_utf16().flat_map(order).collect()
        };
        let files: [Vec<u8>; 5] = [
            format!("\u{feff}{text}").into_bytes(),
            b"a = \"\xe9\"\r".to_vec(),
            utf16(u16::to_le_bytes, "\u{feff}"),
            utf16(u16::to_be_bytes, "\u{feff}"),
            utf16(u16::to_le_bytes, ""),
        ];
        for bytes in files {
            assert_eq!(decode(bytes).unwrap(), text);
        }
    }
}
