//! A scripted browser at one web app, which shows each step and each cookie.

use std::collections::BTreeMap;

use authd_testkit::{Browser, Page, http};

pub(super) const SESSION_COOKIE: &str = "__Host-authd_session";

#[derive(Clone)]
pub(super) struct Visitor {
    pub origin: String,
    pub cookies: BTreeMap<String, String>,
}

impl Visitor {
    pub(super) fn at(origin: &str) -> Self {
        Self {
            origin: origin.to_owned(),
            cookies: BTreeMap::new(),
        }
    }

    /// Signs in at a provider that asks nothing, and gives the callback's reply.
    #[track_caller]
    pub(super) fn sign_in(&mut self, query: &str) -> Page {
        let callback = self.start_sign_in(query);
        self.open(&callback)
    }

    /// Goes to the provider, and gives the address that it sends the browser back to.
    #[track_caller]
    pub(super) fn start_sign_in(&mut self, query: &str) -> String {
        let departure = self.open(&format!("/auth/login?{query}"));
        assert_eq!(departure.status, 303, "{departure:?}");
        Browser::new().callback_url(departure.header("location"))
    }

    /// Opens a page, as the address bar does.
    pub(super) fn open(&mut self, address: &str) -> Page {
        self.send("GET", address, &[("sec-fetch-mode", "navigate")], "")
    }

    /// Gets something, as the page's script does.
    pub(super) fn fetch(&mut self, address: &str) -> Page {
        self.send("GET", address, &[("sec-fetch-mode", "cors")], "")
    }

    /// Posts a form from one of the app's own pages.
    pub(super) fn post(&mut self, address: &str, form: &str) -> Page {
        let origin = self.origin.clone();
        self.send("POST", address, &[("origin", &origin)], form)
    }

    /// Sends a request to a path or a URL of the app, and keeps the reply's cookies.
    pub(super) fn send(
        &mut self,
        method: &str,
        address: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Page {
        let url = format!(
            "{}{}",
            self.origin,
            address.trim_start_matches(&self.origin)
        );
        let pairs: Vec<_> = self
            .cookies
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();

        let mut request = http()
            .request(method.parse().unwrap(), url)
            .header("cookie", pairs.join("; ").as_bytes())
            .body(body.to_owned());
        for (name, value) in headers {
            request = request.header(*name, *value);
        }

        let page = Page::fetch(request);
        for line in page.headers.get_all("set-cookie") {
            self.keep(line.to_str().unwrap());
        }
        page
    }

    fn keep(&mut self, line: &str) {
        let (pair, attributes) = line.split_once(';').unwrap();
        let (name, value) = pair.split_once('=').unwrap();
        assert!(pair.len() <= 4096, "a browser would drop {name}");

        if attributes.contains("Max-Age=0") {
            self.cookies.remove(name);
        } else {
            self.cookies.insert(name.to_owned(), value.to_owned());
        }
    }
}
