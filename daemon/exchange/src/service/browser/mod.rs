//! Browser sessions, which give a web app behind forward auth the identity that a script gets.
//!
//! Each app's proxy passes these routes on from the app's own origin. So the cookie belongs to that
//! origin alone, and its pages need no CORS.

mod cookies;
mod ended;
mod gate;
mod pages;
mod routes;
mod session;
mod sign_in;
mod site;

pub(super) use self::gate::principal;
pub(super) use self::routes::routes;

const LOGIN_PATH: &str = "/auth/login";
const LOGOUT_PATH: &str = "/auth/logout";
const ORG_PATH: &str = "/auth/org";
const TOKEN_PATH: &str = "/auth/token";
