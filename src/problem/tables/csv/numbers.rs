//! Numbers with a decimal point or comma, and perhaps with their thousands marked.

use super::{TextCell, calendar, missing};
use crate::base::error::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    pub fn number(self, text: &str) -> Option<f64> {
        let (mark, other) = if self == Decimal::Point { ('.', ',') } else { (',', '.') };
        if !text.contains(other)
            && let Ok(value) = text.parse::<f64>()
        {
            return value.is_finite().then_some(value);
        }
        let text = text.replace(['\u{2212}', '\u{2013}'], "-").replace(['d', 'D'], "e");
        let unsigned = text.trim_start_matches(['-', '+']);
        let sign = &text[..text.len() - unsigned.len()];
        let (whole, rest) = unsigned.split_at(unsigned.find([mark, 'e', 'E']).unwrap_or(unsigned.len()));
        let groups: Vec<&str> = whole.split(|c: char| c == other || c.is_whitespace() || "'’".contains(c)).collect();
        let in_thousands = (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3)
            && !rest.starts_with(['e', 'E']);
        if groups.len() > 1 && !in_thousands {
            return None;
        }
        let plain = format!("{sign}{}{}", groups.concat(), rest.replace(mark, "."));
        plain.parse().ok().filter(|value: &f64| value.is_finite())
    }
}

pub fn is_number(text: &str) -> bool {
    Decimal::Point.number(text).or_else(|| Decimal::Comma.number(text)).is_some()
}

/// The cells' numbers, under the one decimal mark that suits them all.
pub fn read<'a>(
    cells: impl Iterator<Item = &'a TextCell> + Clone,
    separator: u8,
    given: Option<Decimal>,
) -> Result<Vec<f64>> {
    let under = |decimal: Decimal| -> std::result::Result<Vec<f64>, &TextCell> {
        cells.clone().map(|cell| decimal.number(&cell.text).ok_or(cell)).collect()
    };
    let refuse = |cell: &TextCell| {
        match is_number(&cell.text) {
        true => cell.error("has another decimal mark than the rest of the table; use one mark throughout"),
        false if calendar::is_moment(&cell.text) => cell.error(
            "is a date or a time, not a number; name the argument's column and then the value's, as in columns = [\"Date\", \"Temp\"]",
        ),
        // It may be a true value in another notation, which must not be passed over.
        false if cell.text.contains(char::is_numeric) && !cell.text.starts_with('#') => {
            cell.error("is not a number; write it as in -1234.5, or choose other `columns`")
        }
        false => {
            cell.error(format!("is not a number; correct it, choose other `columns`, or {}", missing::cure(&cell.text)))
        }
    }
    };
    if let Some(decimal) = given {
        return under(decimal).map_err(refuse);
    }
    match (under(Decimal::Point), under(Decimal::Comma)) {
        (Ok(numbers), Err(_)) | (Err(_), Ok(numbers)) => Ok(numbers),
        (Err(a), Err(b)) => Err(refuse(cells.clone().find(|cell| !is_number(&cell.text)).unwrap_or(a.or_later(b)))),
        (Ok(with_point), Ok(with_comma)) => {
            // Semicolons go with decimal commas, and other separators with points. The other mark may be either thing.
            let (usual, unusual) = if separator == b';' { (with_comma, '.') } else { (with_point, ',') };
            match cells.clone().find(|cell| cell.text.contains(unusual)) {
                Some(cell) => Err(cell.error(
                    "is ambiguous: the mark may stand before decimals or thousands; give the table decimal = \".\" or \",\"",
                )),
                None => Ok(usual),
            }
        }
    }
}
