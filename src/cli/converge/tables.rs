//! The verdicts as text.

use super::verdict::Verdict;
use crate::base::text::excerpt;
use crate::cli::{aligned, significant};

/// The table has only the first events, and the JSON all.
const SHOWN_EVENTS: usize = 12;

pub fn all(outputs: &[Verdict], events: &[Verdict], steady: bool) -> String {
    let events = &events[..events.len().min(SHOWN_EVENTS)];
    let mut parts = vec![at_the_end("output", outputs)];
    parts.extend((!steady).then(|| over_the_run(outputs)));
    parts.extend((!events.is_empty()).then(|| at_the_end("event's time", events)));
    parts.extend(Some(doubts(outputs.iter().chain(events))).filter(|doubts| !doubts.is_empty()));
    parts.join("\n\n") + "\n"
}

fn error(error: f64) -> String {
    if error == 0.0 { "0".into() } else { format!("{error:.1e}") }
}

fn at_the_end(what: &str, verdicts: &[Verdict]) -> String {
    let order = |order: Option<f64>| order.map_or("-".into(), |order| format!("{order:.2}"));
    let row = |verdict: &Verdict| {
        vec![
            excerpt(&verdict.name),
            significant(verdict.value, 7),
            significant(verdict.limit, 7),
            verdict.space_error.map_or("-".into(), error),
            order(verdict.space_order),
            if verdict.time_values.is_empty() { "-".into() } else { error(verdict.time_error) },
            order(verdict.time_order),
            if verdict.trusted { "yes" } else { "NO" }.into(),
        ]
    };
    let heading = [what, "as solved", "final", "space_error", "order", "time_error", "order", "trusted"];
    aligned(&heading, verdicts.iter().map(row).collect(), 1).join("\n")
}

fn over_the_run(outputs: &[Verdict]) -> String {
    let row = |verdict: &Verdict| {
        let curve = verdict.curve.as_ref()?;
        Some(vec![
            excerpt(&verdict.name),
            error(curve.largest_error),
            significant(curve.largest_error_time, 6),
            significant(curve.min, 7),
            error(curve.min_error),
            significant(curve.max, 7),
            error(curve.max_error),
        ])
    };
    let heading = ["whole run", "largest_error", "at time", "least", "error", "greatest", "error"];
    aligned(&heading, outputs.iter().filter_map(row).collect(), 1).join("\n")
}

fn doubts<'a>(verdicts: impl Iterator<Item = &'a Verdict>) -> String {
    let lines = |verdict: &'a Verdict| verdict.all_doubts().map(|doubt| format!("{}: {doubt}", excerpt(&verdict.name)));
    let mut lines: Vec<String> = verdicts.flat_map(lines).collect();
    lines.dedup();
    lines.join("\n")
}
