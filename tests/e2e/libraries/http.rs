//! The HTTP adapters: which requests get a token, and what happens after a 401 or a redirect.

use authd_testkit::{Fault, Home, On, Reply, Request, Sandbox, claims};
use serde_json::{Value, json};

use super::driver::{Driver, Library, for_each_http_client};
use super::signed_in;

/// How an adapter chooses its token.
#[derive(Clone, Copy, Debug)]
enum Mode {
    HostRules,
    /// The origin of `Scene::api`, with the profile `acme`.
    Origin,
}

const MODES: [Mode; 2] = [Mode::HostRules, Mode::Origin];

/// Two servers that record what they are sent.
///
/// At `api`, `/acme` and `/beta` have a rule each and want a credential, and `/open` has no rule.
/// `elsewhere` differs from it only in its port, and has a rule for `/acme` too.
struct Scene {
    provider: Sandbox,
    api: Sandbox,
    elsewhere: Sandbox,
    home: Home,
}

impl Scene {
    fn new() -> Self {
        let [provider, api, elsewhere] = [(); 3].map(|()| Sandbox::start());
        api.route(On::Any, |_, request| answer(request));
        elsewhere.route(On::Any, |_, request| answer(request));

        let rules = [
            rule(&api.url("/acme"), "acme"),
            rule(&api.url("/beta"), "beta"),
            rule(&elsewhere.url("/acme"), "acme"),
        ];
        let home = signed_in(&provider, &rules.concat());
        Self {
            provider,
            api,
            elsewhere,
            home,
        }
    }

    fn get(&self, mode: Mode, url: &str) -> Value {
        let mut call = json!({"op": "http", "method": "GET", "url": url});
        if let Mode::Origin = mode {
            call["origin"] = json!(self.api.url("/"));
            call["options"] = json!({"profile": "acme"});
        }
        call
    }

    fn post(&self, mode: Mode, url: &str) -> Value {
        let mut call = self.get(mode, url);
        call["method"] = json!("POST");
        call["body"] = json!("an order");
        call
    }

    fn with_api_key(&self, library: Library) -> Driver {
        Driver::start(library.command(&self.home).env("AUTHD_API_KEY", "key"))
    }
}

fn rule(url: &str, profile: &str) -> String {
    format!("[host.'{url}']\nprofile = '{profile}'\n")
}

/// Redirects to the parameter `to` if there is one, and otherwise echoes the body.
fn answer(request: &Request) -> Reply {
    if let Some(location) = request.param("to") {
        return Reply::redirect(&location);
    }
    if credential(request).is_none() && !request.path.starts_with("/open") {
        return Reply::status(401);
    }
    Reply::text(200, "text/plain", &request.body)
}

fn credential(request: &Request) -> Option<&str> {
    request.bearer().or(request.header("x-api-key"))
}

/// The requests since the last call that had a credential, as `PATH ORG` or `PATH API-KEY`.
fn take_credentials(server: &Sandbox) -> Vec<String> {
    let requests = server.requests(On::Any);
    server.forget_requests();

    let describe = |request: &Request| {
        let whose = match request.bearer() {
            Some(token) => claims(token)["org_id"].as_str()?.to_owned(),
            None => request.header("x-api-key")?.to_owned(),
        };
        Some(format!("{} {whose}", request.path))
    };
    requests.iter().filter_map(describe).collect()
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_token_goes_only_to_its_rule_or_origin() {
    for_each_http_client(|library| {
        let scene = Scene::new();
        let Scene { api, elsewhere, .. } = &scene;
        let mut driver = library.start(&scene.home);

        for path in ["/acme/a?key=hunter2", "/beta", "/acme-other", "/open"] {
            driver.call(&scene.get(Mode::HostRules, &api.url(path)));
        }
        assert_eq!(take_credentials(api), ["/acme/a acme", "/beta beta"]);

        driver.call(&scene.get(Mode::Origin, &api.url("/open")));
        assert_eq!(take_credentials(api), ["/open acme"]);

        let refused = driver.call(&scene.get(Mode::Origin, &elsewhere.url("/acme")));
        assert_eq!(refused["status"], 401);
        assert_eq!(elsewhere.count(On::Any), 1);

        for mode in MODES {
            let mut own = scene.get(mode, &api.url("/acme"));
            own["headers"] = json!({"Authorization": "Basic b3du"});
            assert_eq!(driver.call(&own)["status"], 401);
            assert_eq!(
                api.last(On::Any).header("authorization"),
                Some("Basic b3du")
            );
        }
        assert_eq!(api.count(On::Any), 2);
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_401_renews_the_token_once_and_repeats_the_request_once() {
    for_each_http_client(|library| {
        let scene = Scene::new();
        let Scene { api, provider, .. } = &scene;
        let mut driver = library.start(&scene.home);

        for mode in MODES {
            let order = scene.post(mode, &api.url("/acme"));
            let before = scene.home.token("--profile acme");
            provider.forget_requests();

            api.once(On::Any, Fault::status(401));
            let response = driver.call(&order);
            assert_eq!(response, json!({"status": 200, "body": "an order"}));
            let sent = api.requests(On::Any);
            assert_eq!(sent[0].bearer(), Some(&*before));
            assert_eq!(sent[1].bearer(), Some(&*scene.home.token("--profile acme")));
            assert_eq!(provider.count(On::Exchange), 1, "{mode:?}");

            api.always(On::Any, Fault::Reply(Reply::text(401, "text/plain", "no")));
            assert_eq!(driver.call(&order), json!({"status": 401, "body": "no"}));
            assert_eq!(provider.count(On::Exchange), 2, "{mode:?}");
            api.heal();

            api.once(On::Any, Fault::status(403));
            assert_eq!(driver.call(&order)["status"], 403);
            assert_eq!(provider.count(On::Exchange), 2, "{mode:?}");
            assert_eq!(take_credentials(api).len(), 2 + 2 + 1, "{mode:?}");
        }
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_401_for_a_token_that_was_replaced_meanwhile_renews_nothing() {
    for_each_http_client(|library| {
        let scene = Scene::new();
        let mut driver = library.start(&scene.home);

        for mode in MODES {
            scene.api.once(On::Any, Fault::status(401));
            let hold = scene.api.hold(On::Any);
            driver.send(&scene.get(mode, &scene.api.url("/acme")));
            hold.wait_for_request();
            let renewed = scene.home.token("--profile acme --force-refresh");
            hold.release();

            assert_eq!(driver.result()["status"], 200);
            assert_eq!(
                scene.api.last(On::Any).bearer(),
                Some(&*renewed),
                "{mode:?}"
            );
        }
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_request_is_not_repeated_with_half_a_body_or_the_same_key() {
    for_each_http_client(|library| {
        let scene = Scene::new();
        let api = &scene.api;
        api.always(On::Any, Fault::status(401));
        let mut driver = library.start(&scene.home);
        let mut with_key = scene.with_api_key(library);

        for mode in MODES {
            let mut upload = scene.post(mode, &api.url("/acme"));
            assert_eq!(with_key.call(&upload)["status"], 401);
            assert_eq!(take_credentials(api), ["/acme key"], "{mode:?}");

            let before = scene.home.token("--profile acme");
            upload["is_streamed"] = json!(true);
            assert_eq!(driver.call(&upload)["status"], 401);
            assert_eq!(take_credentials(api), ["/acme acme"], "{mode:?}");
            // The caller's own next try gets a new token.
            assert_ne!(scene.home.token("--profile acme"), before, "{mode:?}");
        }
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn no_token_follows_a_redirect_to_another_origin_or_back_from_it() {
    for_each_http_client(|library| {
        let scene = Scene::new();
        let Scene { api, elsewhere, .. } = &scene;
        let away = api.url(&format!("/acme?to={}", elsewhere.url("/acme")));
        let and_back = format!("{away}?to={}", api.url("/acme/back"));
        let by_another_name = api.url(&format!("/acme?to=//localhost:{}/acme/a", api.port()));

        for (mut driver, first_hop) in [
            (library.start(&scene.home), "/acme acme"),
            (scene.with_api_key(library), "/acme key"),
        ] {
            for mode in MODES {
                for url in [&away, &and_back, &by_another_name] {
                    assert_eq!(driver.call(&scene.get(mode, url))["status"], 401);
                    assert_eq!(take_credentials(api), [first_hop], "{mode:?} {url}");
                }
                assert_eq!(elsewhere.count(On::Any), 2);
                assert_eq!(take_credentials(elsewhere), [""; 0], "{mode:?}");
            }
        }

        // Nor does the renewed token, or the one that it replaced.
        let mut driver = library.start(&scene.home);
        for mode in MODES {
            api.once(On::Any, Fault::status(401));
            driver.call(&scene.get(mode, &away));
            assert_eq!(elsewhere.count(On::Any), 1);
            assert_eq!(take_credentials(elsewhere), [""; 0], "{mode:?}");
        }
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_redirect_within_the_origin_gets_the_token_of_where_it_leads() {
    let table: [(Mode, &str, &[&str]); 6] = [
        (
            Mode::HostRules,
            "/acme?to=/acme/a",
            &["/acme acme", "/acme/a acme"],
        ),
        (
            Mode::HostRules,
            "/acme?to=/beta",
            &["/acme acme", "/beta beta"],
        ),
        (
            Mode::HostRules,
            "/acme?to=/acme/../beta",
            &["/acme acme", "/beta beta"],
        ),
        (Mode::HostRules, "/acme?to=/open", &["/acme acme"]),
        (Mode::HostRules, "/open?to=/beta", &["/beta beta"]),
        (
            Mode::Origin,
            "/acme?to=/open",
            &["/acme acme", "/open acme"],
        ),
    ];

    for_each_http_client(|library| {
        let scene = Scene::new();
        let mut driver = library.start(&scene.home);

        for (mode, path, expected) in table {
            let response = driver.call(&scene.post(mode, &scene.api.url(path)));
            assert_eq!(
                response,
                json!({"status": 200, "body": "an order"}),
                "{path}"
            );
            assert_eq!(take_credentials(&scene.api), expected, "{path}");
        }

        for mode in MODES {
            let moved = scene.get(mode, &scene.api.url("/acme?to=/acme/a"));
            assert_eq!(scene.with_api_key(library).call(&moved)["status"], 200);
            assert_eq!(take_credentials(&scene.api), ["/acme key", "/acme/a key"]);
        }
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_bad_origin_or_a_missing_login_is_an_error_and_no_request() {
    let bad_origins = [
        ("http://api.example.com", "in clear"),
        ("http://127.0.0.1.example.com", "in clear"),
        ("https://api.example.com/v1", "not valid"),
        ("https://api.example.com?a", "not valid"),
        ("https://alice:hunter2@api.example.com", "not valid"),
        ("api.example.com", "not valid"),
        ("ftp://api.example.com", "not valid"),
        ("", "not valid"),
    ];

    for_each_http_client(|library| {
        let scene = Scene::new();
        let url = scene.api.url("/acme");
        let mut driver = library.start(&scene.home);

        for (origin, fault) in bad_origins {
            let mut call = scene.get(Mode::Origin, &url);
            call["origin"] = json!(origin);
            driver.fails(&call, "USAGE", fault);
        }

        let mut blank = scene.get(Mode::Origin, &url);
        blank["options"] = json!({"org": ""});
        driver.fails(&blank, "USAGE", "blank");

        scene.home.client("logout").ok();
        for mode in MODES {
            driver.fails(
                &scene.get(mode, &url),
                "LOGIN_REQUIRED",
                "auth-client login",
            );
        }
        assert_eq!(scene.api.count(On::Any), 0);
        driver.finish().lacks("hunter2");
    });
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn a_401_after_the_login_has_ended_says_to_sign_in() {
    for_each_http_client(|library| {
        let scene = Scene::new();
        scene.home.token("--profile acme");
        scene.provider.end_logins();
        scene.api.always(On::Any, Fault::status(401));

        let call = scene.get(Mode::HostRules, &scene.api.url("/acme"));
        let mut driver = library.start(&scene.home);
        driver.fails(&call, "LOGIN_REQUIRED", "auth-client login");
        assert_eq!(scene.api.count(On::Any), 1);
    });
}
