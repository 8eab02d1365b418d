//! `--units`. A problem has no units of its own, so the user names them, and may have them converted.

use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;

/// The field, the time, all lengths, and the kinds of outputs that are no values of the field.
const QUANTITIES: [&str; 6] = ["u", "t", "x", "flux", "heat", "integral"];
const CELSIUS: f64 = 273.15;
const FAHRENHEIT: f64 = 459.67 / 1.8;

/// By dimension: each unit's name, and its size and its zero in SI. A year is the Julian one.
const KNOWN: [&[(&str, f64, f64)]; 5] = [
    &[
        ("ns", 1e-9, 0.0),
        ("us", 1e-6, 0.0),
        ("µs", 1e-6, 0.0),
        ("ms", 1e-3, 0.0),
        ("s", 1.0, 0.0),
        ("min", 60.0, 0.0),
        ("h", 3600.0, 0.0),
        ("d", 86_400.0, 0.0),
        ("yr", 31_557_600.0, 0.0),
    ],
    &[
        ("nm", 1e-9, 0.0),
        ("um", 1e-6, 0.0),
        ("µm", 1e-6, 0.0),
        ("mm", 1e-3, 0.0),
        ("cm", 1e-2, 0.0),
        ("m", 1.0, 0.0),
        ("km", 1e3, 0.0),
        ("in", 0.0254, 0.0),
        ("ft", 0.3048, 0.0),
    ],
    &[
        ("K", 1.0, 0.0),
        ("C", 1.0, CELSIUS),
        ("°C", 1.0, CELSIUS),
        ("F", 1.0 / 1.8, FAHRENHEIT),
        ("°F", 1.0 / 1.8, FAHRENHEIT),
    ],
    &[("mW", 1e-3, 0.0), ("W", 1.0, 0.0), ("kW", 1e3, 0.0), ("MW", 1e6, 0.0)],
    &[("J", 1.0, 0.0), ("kJ", 1e3, 0.0), ("MJ", 1e6, 0.0), ("Wh", 3600.0, 0.0), ("kWh", 3.6e6, 0.0)],
];

/// A value is shown as `factor * value + offset`.
#[derive(Clone)]
pub struct ShownUnit {
    name: String,
    pub factor: f64,
    offset: f64,
}

impl ShownUnit {
    const NONE: ShownUnit = ShownUnit { name: String::new(), factor: 1.0, offset: 0.0 };

    /// `UNIT` or `FROM:TO`.
    fn parse(text: &str) -> Result<ShownUnit> {
        let Some((from, to)) = text.split_once(':') else {
            return Ok(ShownUnit { name: excerpt(text.trim()), ..ShownUnit::NONE });
        };
        let convert = |units: &&[(&str, f64, f64)]| {
            let [from, to] = [from, to].map(|name| units.iter().find(|unit| unit.0 == name.trim()));
            let ((_, size, zero), (name, new_size, new_zero)) = (from?, to?);
            Some(ShownUnit { name: name.to_string(), factor: size / new_size, offset: (zero - new_zero) / new_size })
        };
        KNOWN.iter().find_map(convert).ok_or_else(|| {
            let lists = KNOWN.map(|units| units.iter().map(|unit| unit.0).collect::<Vec<_>>().join(" "));
            bad_input!(
                "`{}` cannot be converted; take both units from one of these lists: {}",
                excerpt(text),
                lists.join("; ")
            )
        })
    }

    pub fn shown(&self, value: f64) -> f64 {
        self.factor * value + self.offset
    }

    /// In the problem's unit.
    pub fn stored(&self, shown: f64) -> f64 {
        (shown - self.offset) / self.factor
    }

    /// For an axis.
    pub fn label(&self, quantity: &str) -> String {
        if self.name.is_empty() { quantity.to_owned() } else { format!("{quantity} ({})", self.name) }
    }

    /// A number that is shown, and the unit after it.
    pub fn after(&self, number: String) -> String {
        if self.name.is_empty() { number } else { format!("{number} {}", self.name) }
    }
}

pub struct Units(Vec<(String, ShownUnit)>);

impl Units {
    /// From items such as `t=s:h`, for a result with these `outputs`.
    pub fn parse(items: &[String], outputs: &[String]) -> Result<Units> {
        let parse = |item: &String| {
            let Some((quantity, unit)) = item.rsplit_once('=') else {
                return Err(bad_input!("`{}` lacks a quantity; write u=K, or t=s:h to convert", excerpt(item)));
            };
            let quantity = quantity.trim();
            if !QUANTITIES.contains(&quantity) && !outputs.iter().any(|name| name == quantity) {
                let known = QUANTITIES.join(", ");
                return Err(bad_input!(
                    "`{}` is unknown; choose from {known} and the outputs' names",
                    excerpt(quantity)
                ));
            }
            let unit = ShownUnit::parse(unit)?;
            if unit.offset != 0.0 && ["t", "x"].contains(&quantity) {
                return Err(bad_input!("`{quantity}` is no temperature; give it a unit of time or of length"));
            }
            Ok((quantity.to_owned(), unit))
        };
        items.iter().map(parse).collect::<Result<_>>().map(Units).map_err(|error| error.within("--units"))
    }

    fn find(&self, quantity: &str) -> Option<ShownUnit> {
        self.0.iter().rfind(|(name, _)| name == quantity).map(|(_, unit)| unit.clone())
    }

    pub fn of(&self, quantity: &str) -> ShownUnit {
        self.find(quantity).unwrap_or(ShownUnit::NONE)
    }

    /// Its own, or else that of its `kind`. An output named `x` is no length for that.
    pub fn of_output(&self, name: &str, kind: &str) -> ShownUnit {
        self.find(name).filter(|_| !QUANTITIES.contains(&name)).unwrap_or_else(|| self.of(kind))
    }
}
