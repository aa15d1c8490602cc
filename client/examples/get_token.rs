//! Prints the HTTP header for an audience: `cargo run --example get_token -- [AUDIENCE]`.

use std::process::ExitCode;

use authd_client::{Client, ExposeSecret, TokenRequest};

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let mut request = TokenRequest::new();
    if let Some(audience) = std::env::args().nth(1) {
        request = request.audience(audience);
    }

    match Client::from_env().token(request).await {
        Ok(token) => {
            let (name, value) = token.header();
            println!("{name}: {}", value.expose_secret());
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("{}: {}", error.reason().name(), error.with_remedy_inline());
            error.reason().exit_code().into()
        }
    }
}
