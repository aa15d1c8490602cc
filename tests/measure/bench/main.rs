//! The packaged programs beside their peers, in one run. It fails if a target is missed.

mod copies;
mod footprint;
mod hot_code;
mod peer;
mod processes;
mod relay;
mod rpc;

use std::process::ExitCode;
use std::time::{Duration, Instant};

/// One line of the report.
struct Row {
    measure: String,
    ours: String,
    against: String,
    figure: f64,
    target: f64,
    unit: &'static str,
}

impl Row {
    fn ratio(measure: &str, ours: Duration, against: Duration, target: f64) -> Self {
        Self {
            ours: format!("{ours:.3?}"),
            against: format!("{against:.3?}"),
            ..Self::absolute(measure, ours.div_duration_f64(against), target, "×")
        }
    }

    fn absolute(measure: &str, figure: f64, target: f64, unit: &'static str) -> Self {
        Self {
            measure: measure.to_owned(),
            ours: String::new(),
            against: String::new(),
            figure,
            target,
            unit,
        }
    }

    fn is_met(&self) -> bool {
        self.figure <= self.target
    }

    fn print(&self) {
        let Self {
            measure,
            ours,
            against,
            figure,
            target,
            unit,
        } = self;
        let verdict = if self.is_met() { "met" } else { "MISSED" };
        println!(
            "| {measure} | {ours} | {against} | {figure:.2}{unit} | {target}{unit} | {verdict} |"
        );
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
    let groups: Vec<fn() -> Vec<Row>> = match std::env::args().nth(1).as_deref() {
        None => vec![processes::measure, rpc::measure, footprint::measure],
        Some("processes") => vec![processes::measure],
        Some("rpc") => vec![rpc::measure],
        Some("footprint") => vec![footprint::measure],
        Some("relay") => vec![relay::measure],
        Some("hot-code") => {
            hot_code::record();
            return ExitCode::SUCCESS;
        }
        Some(_) => {
            eprintln!("usage: bench [processes | rpc | footprint | relay | hot-code]");
            return ExitCode::from(2);
        }
    };

    println!("| Measure | authd | Against | Result | Target | |\n|---|---|---|---|---|---|");
    let mut all_met = true;
    for row in groups.into_iter().flat_map(|measure| measure()) {
        row.print();
        all_met &= row.is_met();
    }

    if all_met {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
