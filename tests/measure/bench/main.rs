//! The packaged programs beside oidc-agent, in one run. It fails if a target is missed.

mod footprint;
mod peer;
mod processes;
mod rpc;

use std::process::ExitCode;
use std::time::{Duration, Instant};

/// One line of the report.
struct Row {
    measure: &'static str,
    ours: String,
    against: String,
    figure: f64,
    target: f64,
    unit: &'static str,
}

impl Row {
    fn ratio(measure: &'static str, ours: Duration, against: Duration, target: f64) -> Self {
        let (figure, show) = (ours.div_duration_f64(against), |time: Duration| {
            format!("{time:.3?}")
        });
        Self {
            measure,
            ours: show(ours),
            against: show(against),
            figure,
            target,
            unit: "×",
        }
    }
}

/// How long each of some calls took.
#[derive(Default)]
struct Times(Vec<Duration>);

impl Times {
    fn record(&mut self, call: impl FnOnce()) {
        let start = Instant::now();
        call();
        self.0.push(start.elapsed());
    }

    fn percentile(&mut self, percent: usize) -> Duration {
        self.0.sort_unstable();
        self.0[self.0.len() * percent / 100]
    }
}

fn main() -> ExitCode {
    println!("| Measure | authd | Against | Result | Target | |\n|---|---|---|---|---|---|");
    let mut all_met = true;
    let (names, only) = (["processes", "rpc", "footprint"], std::env::args().nth(1));
    assert!(
        only.as_deref().is_none_or(|only| names.contains(&only)),
        "name one of {names:?}, or none"
    );
    let measures = names
        .into_iter()
        .zip([processes::measure, rpc::measure, footprint::measure]);
    for (_, measure) in
        measures.filter(|(name, _)| only.as_deref().is_none_or(|only| only == *name))
    {
        for Row {
            measure,
            ours,
            against,
            figure,
            target,
            unit,
        } in measure()
        {
            let verdict = if figure <= target { "met" } else { "MISSED" };
            println!(
                "| {measure} | {ours} | {against} | {figure:.2}{unit} | {target}{unit} | {verdict} |"
            );
            all_met &= figure <= target;
        }
    }
    if all_met {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
