//! Does what the cases beside it ask, with the Rust library. `driver.rs` has the protocol.

use std::time::Duration;

use authd_client::{Address, Client, ExposeSecret, Result, Token, TokenKind, TokenRequest};
use serde_json::{Value, json};
use tokio::task::JoinSet;

fn main() {
    let setup = std::env::args().nth(1).unwrap();
    let client = new_client(&serde_json::from_str(&setup).unwrap())
        .on_warning(|warning| eprintln!("warning: {warning}"));
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();

    for line in std::io::stdin().lines() {
        let call = serde_json::from_str(&line.unwrap()).unwrap();
        let reply = match runtime.block_on(perform(&client, &call)) {
            Ok(result) => json!({"ok": result}),
            Err(error) => json!({"error": {
                "reason": error.reason().name(),
                "text": error.with_remedy_inline(),
                "remedy": error.remedy(),
            }}),
        };
        println!("{reply}");
    }
}

fn new_client(setup: &Value) -> Client {
    if let Some(address) = setup["address"].as_str() {
        return Client::at(Address::new(address).unwrap());
    }
    if setup["autostart"] == false {
        return Client::from_env().without_autostart();
    }
    Client::from_env()
}

async fn perform(client: &Client, call: &Value) -> Result<Value> {
    let url = call["url"].as_str().unwrap_or_default();
    match call["op"].as_str().unwrap() {
        "token" => Ok(describe(&client.token(request(&call["options"])).await?)),
        "tokens_at_once" => tokens_at_once(client, call).await,
        "host_credential" => host_credential(client, url).await,
        "has_host_rule" => Ok(client.has_host_rule(url).await?.into()),
        "drop_host_token" => {
            let rejected = call["rejected"].as_str().unwrap().into();
            Ok(client.drop_host_token(url, Some(&rejected)).await?.into())
        }
        other => panic!("no operation {other}"),
    }
}

async fn tokens_at_once(client: &Client, call: &Value) -> Result<Value> {
    let mut tasks = JoinSet::new();
    for _ in 0..call["count"].as_u64().unwrap() {
        let client = client.clone();
        let request = request(&call["options"]);
        tasks.spawn(async move { client.token(request).await });
    }

    let tokens = tasks.join_all().await.into_iter();
    tokens
        .map(|token| Ok(json!(token?.secret.expose_secret())))
        .collect()
}

async fn host_credential(client: &Client, url: &str) -> Result<Value> {
    let Some(credential) = client.host_credential(url).await? else {
        return Ok(Value::Null);
    };
    let mut description = describe(&credential.token);
    description["username"] = credential.username.into();
    Ok(description)
}

fn request(options: &Value) -> TokenRequest {
    let mut request = TokenRequest::new();
    for (name, value) in options.as_object().into_iter().flatten() {
        let text = value.as_str().unwrap_or_default();
        request = match name.as_str() {
            "profile" => request.profile(text),
            "provider" => request.provider(text),
            "org" => request.org(text),
            "workspace" => request.workspace(text),
            "audience" => request.audience(text),
            "resource" => request.resource(text),
            "scopes" => {
                let scopes = value.as_array().unwrap().iter().filter_map(Value::as_str);
                scopes.fold(request, TokenRequest::scope)
            }
            "min_ttl" => request.min_ttl(Duration::from_secs(value.as_u64().unwrap())),
            "force_refresh" => request.force_refresh(value == true),
            "id_token" => request.id_token(value == true),
            other => panic!("no option {other}"),
        };
    }
    request
}

fn describe(token: &Token) -> Value {
    let (name, value) = token.header();
    json!({
        "secret": token.secret.expose_secret(),
        "kind": if token.kind == TokenKind::ApiKey { "api-key" } else { "bearer" },
        "header": format!("{name}: {}", value.expose_secret()),
        "expires_at": token.expires_at_unix(),
        "provider": token.provider,
        "profile": token.profile,
        "org": token.org,
        "workspace": token.workspace,
        "audience": token.audience,
        "resource": token.resource,
        "scopes": token.scopes,
        "audiences": token.audiences,
        "confirmed": token.confirmed,
        "org_id": token.org_id,
        "workspace_id": token.workspace_id,
        "printed": format!("{token:?} {token:#?} {value:?}"),
    })
}
