//! The verifier against the sandbox provider, over real HTTP.

mod failures;
mod fetching;
mod groups;
mod tokens;

use std::time::Duration;

use authd_testkit::Sandbox;
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::remote::Pace;
use crate::{Identity, Rejection, Trust, Verifier};

const FOREVER: Duration = Duration::from_secs(3600);
/// No timer runs out during a test, however slow the machine.
const STILL: Pace = Pace {
    max_age: FOREVER,
    patience: FOREVER,
    after_failure: FOREVER,
    after_miss: FOREVER,
};

struct Bench {
    verifier: Verifier,
    runtime: Runtime,
}

impl Bench {
    /// Trusts the sandbox as `corp`, with further keys of its table.
    fn new(sandbox: &Sandbox, keys: Value) -> Self {
        Self::paced(STILL, [("corp", trust(sandbox, keys))])
    }

    fn paced<const N: usize>(pace: Pace, trusts: [(&str, Trust); N]) -> Self {
        let trusts = trusts.map(|(name, trust)| (name.to_owned(), trust));
        Self {
            verifier: Verifier::with_pace(pace).reconfigured(trusts.into()),
            runtime: Runtime::new().unwrap(),
        }
    }

    fn verify(&self, token: &str) -> Result<Identity, Rejection> {
        self.runtime.block_on(self.verifier.verify(token, None))
    }

    /// "ok", or the rejection's code.
    fn verdict(&self, token: &str) -> &'static str {
        self.verify(token)
            .map_or_else(|rejection| rejection.code(), |_| "ok")
    }

    /// The verdicts on tokens that all arrive at once.
    fn verdicts(&self, tokens: impl Iterator<Item = String>) -> Vec<&'static str> {
        std::thread::scope(|scope| {
            let threads: Vec<_> = tokens
                .map(|token| scope.spawn(move || self.verdict(&token)))
                .collect();
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .collect()
        })
    }
}

fn trust(sandbox: &Sandbox, keys: Value) -> Trust {
    let mut table = json!({"issuer": sandbox.issuer(), "audiences": "sandbox", "proxy": "none"});
    let Value::Object(keys) = keys else {
        panic!("the keys are no table");
    };
    table.as_object_mut().unwrap().extend(keys);

    let trust: Trust = serde_json::from_value(table).unwrap();
    trust.validate().unwrap();
    trust
}
