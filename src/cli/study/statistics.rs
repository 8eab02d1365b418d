//! How the outputs spread over the samples, and with which keys they go.

use super::design::Design;
use super::table::{OUTPUT_FIGURES, Row, figure, output_names};
use crate::base::rounding::OUTPUT_ROUNDING;
use crate::base::text::excerpt;
use crate::cli::{aligned, inert, significant};

const QUANTILES: [(&str, f64); 5] = [("min", 0.0), ("p5", 0.05), ("median", 0.5), ("p95", 0.95), ("max", 1.0)];
/// The lines of the printed table; the file has all.
const MOST_SHOWN: usize = 40;

/// One figure of one output, over the converged samples that share their `--vary` values and their ranks.
pub struct Distribution<'a> {
    pub rows: Vec<&'a Row<'a>>,
    pub output: &'a str,
    pub figure: &'static str,
    /// One per row.
    pub values: Vec<f64>,
    pub sorted: Vec<f64>,
    /// By more than the solver's error.
    varies: bool,
    /// With each column of the samples that holds numbers, if both vary.
    correlations: Vec<Option<f64>>,
}

impl Distribution<'_> {
    /// Linear between the order statistics, as NumPy's default.
    fn quantile(&self, part: f64) -> f64 {
        let place = part * (self.sorted.len() - 1) as f64;
        let [below, above] = [place.floor(), place.ceil()].map(|index| self.sorted[index as usize]);
        below + place.fract() * (above - below)
    }

    /// The mean, the standard deviation with `n - 1`, and the quantiles.
    fn measures(&self) -> Vec<Option<f64>> {
        let freedom = self.values.len() as f64 - 1.0;
        let deviation = (freedom > 0.0).then(|| (scatter(&self.values, &self.values) / freedom).sqrt());
        let quantiles = QUANTILES.map(|(_, part)| Some(self.quantile(part)));
        [Some(mean(&self.values)), deviation].into_iter().chain(quantiles).collect()
    }

    /// The column that it goes with most closely, and their correlation.
    pub fn strongest(&self) -> Option<(usize, f64)> {
        let known = self.correlations.iter().enumerate().filter_map(|(column, value)| Some((column, (*value)?)));
        known.rev().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
    }

    /// The `--vary` values and the ranks.
    fn group(&self, design: &Design) -> Vec<String> {
        let configuration = self.rows[0].configuration;
        [&configuration.values[design.sampled..], &[configuration.ranks.to_string()]].concat()
    }
}

fn mean(values: &[f64]) -> f64 {
    values[0] + values.iter().map(|value| value - values[0]).sum::<f64>() / values.len() as f64
}

/// The sum of the products of the distances from the means.
fn scatter(a: &[f64], b: &[f64]) -> f64 {
    let means = [a, b].map(mean);
    a.iter().zip(b).map(|(a, b)| (a - means[0]) * (b - means[1])).sum()
}

fn sorted(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted
}

/// Spearman's rank correlation. Equal values share the mean of their places.
fn rank_correlation(a: &[f64], b: &[f64]) -> Option<f64> {
    let [a, b] = [a, b].map(|values| {
        let all = sorted(values);
        let place =
            |value: &f64| all.partition_point(|other| other < value) + all.partition_point(|other| other <= value);
        values.iter().map(|value| place(value) as f64 / 2.0).collect::<Vec<f64>>()
    });
    Some(scatter(&a, &b) / (scatter(&a, &a) * scatter(&b, &b)).sqrt()).filter(|value| value.is_finite())
}

/// The estimated size of the solver's error in an output.
fn solver_error(row: &Row, output: &str) -> Option<f64> {
    let (least, greatest) = (row.output(output, "min")?, row.output(output, "max")?);
    let rounding = OUTPUT_ROUNDING * least.abs().max(greatest.abs());
    Some(rounding + row.output(output, "error_estimate").unwrap_or(0.0) * (greatest - least))
}

/// None without `--samples`.
pub fn distributions<'a>(design: &Design, rows: &'a [Row<'a>]) -> Vec<Distribution<'a>> {
    let Some(groups) = design.configurations.len().checked_div(design.samples) else { return Vec::new() };
    let mut all = Vec::new();
    let outputs = output_names(rows);
    for (group, &output) in (0..groups).flat_map(|group| outputs.iter().map(move |output| (group, output))) {
        for figure in OUTPUT_FIGURES {
            let members = rows.iter().skip(group).step_by(groups).filter(|row| row.converged());
            let (rows, values): (Vec<&Row>, Vec<f64>) =
                members.filter_map(|row| Some((row, row.output(output, figure)?))).unzip();
            if rows.is_empty() {
                continue;
            }
            let sorted = sorted(&values);
            let noise = rows.iter().filter_map(|row| solver_error(row, output)).fold(0.0, f64::max);
            let varies = sorted[sorted.len() - 1] - sorted[0] > 2.0 * noise;
            let correlation = |column: usize| {
                let inputs: Option<Vec<f64>> = rows.iter().map(|row| row.configuration.number(column)).collect();
                rank_correlation(&inputs?, &values).filter(|_| varies)
            };
            let correlations = (0..design.sampled).map(correlation).collect();
            all.push(Distribution { rows, output, figure, values, sorted, varies, correlations });
        }
    }
    all
}

fn heading(design: &Design) -> Vec<String> {
    let names =
        ["ranks", "output", "figure", "count", "mean", "std"].into_iter().chain(QUANTILES.map(|(name, _)| name));
    design.keys[design.sampled..].iter().cloned().chain(names.map(str::to_owned)).collect()
}

fn cells(design: &Design, distribution: &Distribution, number: impl Fn(Option<f64>) -> String) -> Vec<String> {
    let Distribution { output, figure, values, .. } = distribution;
    let mut cells = distribution.group(design);
    cells.extend([output.to_string(), figure.to_string(), values.len().to_string()]);
    cells.extend(distribution.measures().into_iter().map(number));
    cells
}

pub fn csv(design: &Design, distributions: &[Distribution]) -> Vec<u8> {
    let mut file = csv::Writer::from_writer(Vec::new());
    let mut write =
        |cells: Vec<String>| file.write_record(cells.iter().map(|cell| inert(cell))).expect("writing to memory");
    let correlations = design.keys[..design.sampled].iter().map(|key| format!("correlation_{key}"));
    write(heading(design).into_iter().chain(correlations).collect());
    for distribution in distributions {
        let correlations = distribution.correlations.iter().copied().map(figure);
        write(cells(design, distribution, figure).into_iter().chain(correlations).collect());
    }
    file.into_inner().expect("writing to memory")
}

/// Each output's final value, and its extremes where they vary and are not just that value again.
pub fn text(design: &Design, distributions: &[Distribution]) -> String {
    let mut last: &[f64] = &[];
    let mut lines = Vec::new();
    for distribution in distributions {
        if distribution.figure == "final" {
            last = &distribution.values;
        } else if distribution.values == last || !distribution.varies {
            continue;
        }
        let mut cells = cells(design, distribution, |value| value.map_or("-".into(), |value| significant(value, 5)));
        let strongest =
            distribution.strongest().map(|(column, value)| format!("{} ({value:+.2})", design.keys[column]));
        cells.push(strongest.unwrap_or("-".into()));
        lines.push(cells.iter().map(|cell| excerpt(cell)).collect());
    }
    if lines.is_empty() {
        return String::new();
    }
    let hidden = lines.split_off(MOST_SHOWN.min(lines.len())).len();
    let heading: Vec<String> =
        heading(design).iter().map(|name| excerpt(name)).chain(["goes most with".into()]).collect();
    let note = if hidden > 0 { format!("({hidden} more in {})\n", super::STATISTICS) } else { String::new() };
    format!("\n{}\n{note}", aligned(&heading, lines, 0).join("\n"))
}
