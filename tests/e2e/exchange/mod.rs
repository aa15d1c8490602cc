//! `auth-exchange`, and `auth-client verify`.

mod api_keys;
mod bad_tokens;
mod chromium;
mod forward_auth;
mod in_a_browser;
mod keys;
mod limits;
mod members;
mod minting;
mod operation;
mod outages;
mod proxy;
mod recipes;
mod service;
mod sessions;
mod verify;
mod visitor;
mod whole_loop;
