//! The configurations of a study.

use super::StudyOptions;
use super::samples::Samples;
use super::weak::scaled_value;
use crate::base::error::{Result, bad_input};
use crate::base::limits::CONFIGURATIONS;
use crate::base::text::excerpt;
use crate::problem::Problem;

pub struct Design {
    /// The varied keys: those of `--samples`, then those of `--vary`.
    pub keys: Vec<String>,
    /// The columns and the rows of `--samples`; 0 without it.
    pub sampled: usize,
    pub samples: usize,
    pub weak: Option<String>,
    /// Rank counts change fastest, and rise. Samples change slowest.
    pub configurations: Vec<Configuration>,
}

pub struct Configuration {
    /// One per varied key.
    pub values: Vec<String>,
    pub ranks: usize,
    /// The weak key's value at this rank count.
    pub scaled: Option<String>,
    pub overrides: Vec<String>,
    /// A value that the problem refuses makes a failed row.
    pub problem: Result<Problem>,
}

impl Configuration {
    /// The value of a varied key, if it is a plain number.
    pub fn number(&self, key: usize) -> Option<f64> {
        self.values[key].parse().ok().filter(|number: &f64| number.is_finite())
    }
}

impl Design {
    pub fn new(options: &StudyOptions) -> Result<Design> {
        let path = &options.problem.path;
        let text = Problem::text_of(path)?;
        let mut ranks: Vec<usize> = options.ranks.iter().map(|&ranks| ranks as usize).collect();
        ranks.sort_unstable();
        ranks.dedup();
        let table = options.samples.as_deref().map(Samples::read).transpose()?;
        let (sampled, samples) = table.as_ref().map_or((0, 0), |table| (table.keys.len(), table.rows.len()));
        if samples * ranks.len() > CONFIGURATIONS {
            return Err(bad_input!("--samples, --ranks: keep to the limit of {CONFIGURATIONS} configurations"));
        }
        let (mut keys, mut combinations) =
            table.map_or((Vec::new(), vec![Vec::new()]), |table| (table.keys, table.rows));
        for sweep in &options.vary {
            let Some((key, values)) = sweep.split_once('=') else {
                return Err(bad_input!("--vary {}: write KEY=V1,V2,..., as in time.steps=64,128", excerpt(sweep)));
            };
            let values = split_values(values);
            let count = combinations.len() * values.len() * ranks.len();
            if keys.contains(&key.trim().to_owned()) || count > CONFIGURATIONS {
                let cure = format!("give each key once, and keep to the limit of {CONFIGURATIONS} configurations");
                return Err(bad_input!("--vary {}: {cure}", excerpt(key)));
            }
            combinations = combinations
                .iter()
                .flat_map(|before| values.iter().map(|value| [before, std::slice::from_ref(value)].concat()))
                .collect();
            keys.push(key.trim().to_owned());
        }

        let mut configurations = Vec::new();
        for (values, &count) in combinations.iter().flat_map(|values| ranks.iter().map(move |count| (values, count))) {
            let mut overrides = options.problem.overrides.clone();
            overrides.extend(keys.iter().zip(values).map(|(key, value)| format!("{key}={value}")));
            let mut scaled = None;
            if let (Some(key), Ok(base)) = (&options.weak, Problem::parse(&text, path, &overrides)) {
                let value = scaled.insert(scaled_value(&base, key, count as f64 / ranks[0] as f64)?);
                overrides.push(format!("{key}={value}"));
            }
            let problem = Problem::parse(&text, path, &overrides);
            configurations.push(Configuration { values: values.clone(), ranks: count, scaled, problem, overrides });
        }
        if configurations.iter().all(|configuration| configuration.problem.is_err()) {
            configurations.remove(0).problem?;
        }
        Ok(Design { keys, sampled, samples, weak: options.weak.clone(), configurations })
    }

    pub fn has_several_rank_counts(&self) -> bool {
        self.configurations.iter().any(|configuration| configuration.ranks != self.configurations[0].ranks)
    }

    /// The varied values, but for those of the keys that `leave_out` accepts.
    pub fn label(&self, configuration: &Configuration, leave_out: impl Fn(&str) -> bool) -> String {
        let shown = self.keys.iter().zip(&configuration.values).filter(|(key, _)| !leave_out(key));
        shown.map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ")
    }

    /// The ranks and the varied values, but for that of the key `left_out`.
    pub fn name(&self, configuration: &Configuration, left_out: &str) -> String {
        let label = self.label(configuration, |key| key == left_out);
        format!("{label} ranks={}", configuration.ranks).trim_start().to_owned()
    }
}

/// Splits at the commas that no bracket or quote encloses.
fn split_values(list: &str) -> Vec<String> {
    let mut depth = 0;
    let mut quote = None;
    let separates = |character: char| {
        match (quote, character) {
            (Some(open), _) => quote = Some(open).filter(|&open| open != character),
            (None, '"' | '\'') => quote = Some(character),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth -= 1,
            _ => (),
        }
        character == ',' && depth == 0 && quote.is_none()
    };
    list.split(separates).map(|value| value.trim().to_owned()).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn commas_inside_values_do_not_split_them() {
        assert_eq!(
            super::split_values("1, [2, 3],min(x, y),'a,(b',{a=1,b=2}"),
            ["1", "[2, 3]", "min(x, y)", "'a,(b'", "{a=1,b=2}"]
        );
    }
}
