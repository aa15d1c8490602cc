//! Narrowing a login to an org, an API or some scopes. Only decisions are made here, and no I/O.
//!
//! [`plan`] says what to ask for, and [`judge`] says whether the token that came is what was asked.

mod advice;
mod contents;
mod judge;
mod obstacle;
mod plan;
mod scopes;
#[cfg(test)]
mod tests;

pub(crate) use advice::explain_refusal;
pub(crate) use contents::Contents;
pub(crate) use judge::{Baseline, Confirmed, Question, judge};
pub(crate) use obstacle::Obstacle;
pub(crate) use plan::{Plan, audience_parameter, plan, scopes_of_target};
pub(crate) use scopes::{OFFLINE, is_about_identity, lost_scopes, of_login};
