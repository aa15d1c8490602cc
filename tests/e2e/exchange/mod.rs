//! `auth-exchange`, and `auth-client verify`.

mod api_keys;
mod bad_tokens;
mod forward_auth;
mod keys;
mod limits;
mod minting;
mod operation;
mod service;
mod verify;
mod whole_loop;
