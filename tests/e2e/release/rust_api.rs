//! The Rust API: a program that names every public item of the released `authd-client`,
//! `authd-proto` and `authd-verify`, each with its type. If one changes, this stops compiling.
//!
//! `record` compiles this same file against the released commit. The generated `v1` module follows
//! from the proto.

#![allow(dead_code, reason = "it is the compiler that checks these")]

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde_json::Value;
use url::Url;

fn is_shared<T: Clone + Debug + Send + Sync + 'static>() {}
fn is_value<T: Clone + Debug + Eq + Send + Sync + 'static>() {}
fn is_error<T: std::error::Error + Send + Sync + 'static>() {}
fn has_default<T: Default>() {}

/// Takes a call's future, which must be one that can be spawned.
fn gives<T>(_: impl Future<Output = T> + Send) {}

mod client {
    use authd_client::v1::authd_client::AuthdClient;
    use authd_client::{
        Address, Channel, Client, Error, ExposeSecret, Home, HostCredential, Reason, Result, Rpc,
        SecretString, Token, TokenKind, TokenRequest, TokenWatch, v1,
    };

    use super::*;

    fn calls(client: &Client, watch: &mut TokenWatch, secret: &SecretString) {
        let _: fn() -> Client = Client::from_env;
        let _: fn(Address) -> Client = Client::at;
        let _: fn(Client) -> Client = Client::without_autostart;
        let _: fn(&Client) -> Result<&Address> = Client::address;
        let _: fn(&Client, TokenRequest) -> TokenWatch = Client::watch;
        let _: fn(Rpc) -> AuthdClient<Channel> = |rpc| rpc;

        gives::<Result<Token>>(client.token(TokenRequest::new()));
        gives::<Result<Option<HostCredential>>>(client.host_credential(""));
        gives::<Result<bool>>(client.has_host_rule(secret.expose_secret()));
        gives::<Result<bool>>(client.drop_host_token("", Some(secret)));
        gives::<Result<Rpc>>(client.rpc());
        gives::<Result<Option<Rpc>>>(client.rpc_if_running());
        gives::<Result<Token>>(watch.next());
    }

    fn request() -> TokenRequest {
        TokenRequest::default()
            .profile("")
            .provider(String::new())
            .org("")
            .workspace("")
            .audience("")
            .resource("")
            .scope("")
            .min_ttl(Duration::ZERO)
            .force_refresh(true)
            .id_token(true)
    }

    fn token(credential: HostCredential) {
        let _: fn(&Token) -> (&'static str, SecretString) = Token::header;
        let _: fn(&Token) -> Option<u64> = Token::expires_at_unix;
        let _: fn(v1::Token) -> Result<Token> = Token::try_from;

        let token: Token = credential.token;
        let _: String = credential.username;
        let _: SecretString = token.secret;
        let _: [TokenKind; 3] = [token.kind, TokenKind::Bearer, TokenKind::ApiKey];
        let _: Option<SystemTime> = token.expires_at;
        let _: [Option<String>; 3] = [token.provider, token.profile, token.org];
        let _: [Option<String>; 3] = [token.workspace, token.audience, token.resource];
        let _: [Vec<String>; 2] = [token.scopes, token.warnings];
    }

    fn traits() {
        is_shared::<(Client, Channel, HostCredential, Token, TokenRequest)>();
        is_value::<(TokenKind, Address, Home, Reason, Error)>();
    }
}

mod proto {
    use authd_proto::{Address, Error, Home, Reason, Result, platform};

    use super::*;

    const LIMITS: [usize; 3] = [
        authd_proto::MAX_REQUEST_BYTES,
        authd_proto::MAX_REPLY_BYTES,
        authd_proto::MAX_TOKEN_BYTES,
    ];
    const OTHERS: (&str, u8) = (authd_proto::VERSION, authd_proto::EXIT_ALREADY_RUNNING);

    fn errors() -> Result<(), Error> {
        is_error::<Error>();
        let _: fn(&Error) -> Reason = Error::reason;
        let _: fn(&Error) -> Option<&str> = Error::remedy;
        let _: fn(&Error) -> String = Error::with_remedy_inline;
        let _: fn(Reason) -> &'static str = Reason::name;
        let _: fn(Reason) -> u8 = Reason::exit_code;

        let error = Error::new(Reason::Other, "").with_remedy("").context(1);
        Err(Error::from(tonic::Status::from(error)))
    }

    fn places() -> Result<impl Display + Hash> {
        let _: [Result<Home>; 2] = [Home::from_env(), Home::at("")];
        let _: fn(&Home) -> &Path = Home::dir;
        let _: fn(&Home) -> bool = Home::is_custom;
        let _: fn(&Home) -> Result<()> = Home::create;
        let _: fn(&Home) -> Result<Address> = Home::address;
        let _: [fn(&Home) -> PathBuf; 2] = [Home::lock_file, Home::log_file];
        let _: fn(&Address) -> &Path = Address::path;
        Address::new("")
    }

    fn functions() {
        let _: fn(&str) -> String = authd_proto::printable;
        let _: fn(&str) -> Option<String> = authd_proto::env_var;
        let _: fn() -> u32 = platform::uid;
        let _: fn() -> Option<PathBuf> = platform::user_home;
        let _: fn() -> std::io::Result<PathBuf> = platform::working_directory;
        let _: fn(&Path) -> Result<()> = platform::create_private_dir;
        let _: fn(&Path) -> std::io::Result<std::fs::File> = platform::create_private_file;
    }
}

mod verify {
    use authd_verify::http::{self, BodyError, ClientError, ClientOptions};
    use authd_verify::{
        Checks, Claims, Identity, KeyCache, KeySet, List, Masked, Rejection, Trust, Unverified,
        Verifier,
    };

    use super::*;

    type Trusts = BTreeMap<String, Trust>;

    const TIMES: [Duration; 3] = [
        authd_verify::DEFAULT_LEEWAY,
        authd_verify::MAX_LEEWAY,
        http::CONNECT_TIMEOUT,
    ];
    const OTHERS: (usize, [&str; 7]) =
        (authd_verify::MAX_TOKEN_BYTES, authd_verify::PROFILE_CLAIMS);

    fn verifying(verifier: &Verifier, keys: &KeyCache, client: &reqwest::Client, url: &Url) {
        let _: fn(Trusts) -> Verifier = Verifier::new;
        let _: fn(&Verifier, Trusts) -> Verifier = Verifier::reconfigured;
        let _: fn(&Claims) -> Option<KeySet> = KeySet::from_jwks;
        let _: fn(&KeySet, &str) -> Result<Claims, Rejection> = KeySet::verify_signature;

        gives::<Result<Identity, Rejection>>(verifier.clone().verify("", Some("")));
        gives::<Result<Identity, Rejection>>(verifier.verify_without_userinfo("", None));
        gives::<Result<Claims, Rejection>>(keys.verify_signature(client, url, ""));

        let checks = Checks {
            issuer: "",
            audiences: &[String::new()],
            leeway: Duration::ZERO,
        };
        let _: Result<(), Rejection> = checks.apply(&serde_json::Map::new(), 0_i64);
    }

    fn functions(token: Unverified) {
        let _: fn() = authd_verify::install_crypto;
        let _: fn() -> i64 = authd_verify::unix_now;
        let _: for<'a> fn(&'a Claims, &str) -> Option<&'a Value> = authd_verify::claim;
        let _: fn(&Value) -> Vec<String> = authd_verify::names;
        let _: fn(&str, &str) -> bool = authd_verify::group_matches;
        let _: fn(&str) -> Option<Unverified> = authd_verify::peek;

        let Unverified { header, claims } = token;
        let _: [Claims; 2] = [header, claims];
    }

    fn identity(person: Identity) {
        let _: serde_json::Result<Value> = serde_json::to_value(&person);
        let _: [String; 3] = [person.trust, person.issuer, person.subject];
        let _: [Vec<String>; 2] = [person.orgs, person.groups];
        let _: (bool, Option<String>, i64) = (person.admin, person.jti, person.expires_at);
        let _: BTreeMap<String, String> = person.profile;
    }

    fn trust(trust: Trust) {
        let _: serde_json::Result<(Trust, List, Masked)> = serde_json::from_str("");
        let _: Result<(), (&'static str, String)> = trust.validate();
        let _: Result<(), String> = trust.check_group("");
        let _: ClientOptions = trust.client_options();
        let _: &[String] = &trust.audiences;

        let _: (String, bool) = (trust.issuer, trust.allow_account_audience);
        let _: [List; 3] = [trust.clients, trust.algorithms, List(vec![String::new()])];
        let _: [List; 2] = [trust.allowed_groups, trust.admin_group];
        let _: (Option<u64>, Option<bool>) = (trust.leeway, trust.userinfo);
        let _: [Option<String>; 3] = [trust.jwks_url, trust.userinfo_url, trust.groups_claim];
        let _: [Option<String>; 2] = [trust.id_token_claim, trust.orgs_claim];
        let _: (Option<PathBuf>, Option<List>) = (trust.ca_file, trust.no_proxy);
        let _: [Option<Masked>; 2] = [trust.proxy, Some(Masked(String::new()))];
        let _: BTreeMap<String, List> = trust.org_groups;
    }

    fn rejections() -> Vec<Rejection> {
        let _: fn(&Rejection) -> bool = Rejection::is_temporary;
        let _: fn(&Rejection) -> &'static str = Rejection::code;

        let _: [fn(&'static str) -> Rejection; 4] = [
            Rejection::Malformed,
            Rejection::MissingClaim,
            Rejection::InvalidClaim,
            Rejection::NotBearer,
        ];
        let _: [fn(String) -> Rejection; 7] = [
            Rejection::Algorithm,
            Rejection::Issuer,
            Rejection::UnknownKey,
            Rejection::UntrustedAudience,
            Rejection::Client,
            Rejection::KeysUnavailable,
            Rejection::UserinfoUnavailable,
        ];
        let _: [fn(i64) -> Rejection; 2] = [Rejection::Expired, Rejection::NotYetValid];

        vec![
            Rejection::TooLarge,
            Rejection::Signature,
            Rejection::MissingAudience {
                expected: String::new(),
            },
            Rejection::Audience {
                found: String::new(),
                expected: String::new(),
            },
        ]
    }

    fn network(response: reqwest::Response, failure: BodyError) -> Vec<ClientError> {
        let _: fn(&Url) -> bool = http::is_secure;
        let _: fn(&Url) -> Vec<Url> = http::discovery_urls;
        let _: fn(&reqwest::Error) -> String = http::describe;
        gives::<Result<Vec<u8>, BodyError>>(http::read_body(response, 0_usize));

        let options = ClientOptions {
            ca_file: Some(PathBuf::new()),
            proxy: Some(String::new()),
            no_proxy: Some(String::new()),
        };
        let _: Result<reqwest::Client, ClientError> = options.build();
        let _: Result<(), ClientError> = options.check_proxy();

        let _: Option<reqwest::Error> = match failure {
            BodyError::TooLarge => None,
            BodyError::Transport(cause) => Some(cause),
        };
        vec![
            ClientError::Proxy(""),
            ClientError::Setup(String::new()),
            ClientError::CaFile {
                path: PathBuf::new(),
                cause: String::new(),
            },
        ]
    }

    fn traits() {
        is_value::<(
            Identity,
            Rejection,
            Trust,
            List,
            Masked,
            ClientOptions,
            ClientError,
        )>();
        is_shared::<(Unverified, Checks<'static>)>();
        has_default::<(Verifier, KeyCache, KeySet, Trust, List, ClientOptions)>();
        is_error::<Rejection>();
        is_error::<ClientError>();
        is_error::<BodyError>();
    }
}
