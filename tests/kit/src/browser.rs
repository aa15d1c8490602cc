//! A scripted browser that never leaves loopback.

use std::collections::BTreeMap;

use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::{COOKIE, HeaderMap, LOCATION, SET_COOKIE};
use serde_json::Value;
use url::Url;

use crate::form::Form;
use crate::{DEADLINE, tls};

const MAX_REDIRECTS: usize = 12;
const MAX_FORMS: usize = 8;

/// An HTTP client with no proxy and no redirects, which trusts [`ca_pem`](crate::ca_pem) alone.
pub fn http() -> Client {
    tls::install_provider();
    Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .tls_certs_only([reqwest::Certificate::from_pem(tls::ca_pem().as_bytes()).unwrap()])
        .timeout(DEADLINE)
        .build()
        .unwrap()
}

/// Follows redirects, keeps cookies and, once it has something to type, fills in forms.
pub struct Browser {
    client: Client,
    cookies: BTreeMap<String, String>,
    /// What goes into a form's fields, by their names.
    typed: BTreeMap<String, String>,
    /// The name of each field that it has typed into, in order.
    filled: Vec<String>,
    /// Added to the query of each URL that is opened.
    pub(crate) extra_parameter: Option<&'static str>,
}

/// An HTTP response.
#[derive(Debug)]
pub struct Page {
    /// Where it came from.
    pub url: String,
    /// The status code.
    pub status: u16,
    /// The headers.
    pub headers: HeaderMap,
    /// The body.
    pub body: String,
}

impl Browser {
    /// A browser with no cookies.
    pub fn new() -> Self {
        Self {
            client: http(),
            cookies: BTreeMap::new(),
            typed: BTreeMap::new(),
            filled: Vec::new(),
            extra_parameter: None,
        }
    }

    /// Has it submit each form that it meets, with `value` in any field of this `name`.
    pub fn typing(mut self, name: &str, value: &str) -> Self {
        self.typed.insert(name.into(), value.into());
        self
    }

    /// How often it has typed into a field of this name.
    pub fn times_typed(&self, name: &str) -> usize {
        self.filled.iter().filter(|field| *field == name).count()
    }

    /// Opens `url` and returns the page where the redirects end.
    pub fn visit(&mut self, url: &str) -> Page {
        self.follow(url, |_| true)
    }

    /// Opens an authorization URL, and returns the redirect back to the client without following it.
    #[track_caller]
    pub fn callback_url(&mut self, url: &str) -> String {
        let origin = Url::parse(url).unwrap().origin();
        let page = self.follow(url, |next| next.origin() == origin);
        page.location()
            .unwrap_or_else(|| panic!("the provider did not redirect: {page:?}"))
            .into()
    }

    /// Posts JSON, as a page's script would.
    pub fn post(&mut self, url: &str, body: &Value) -> Page {
        self.send(self.client.post(url).json(body))
    }

    fn follow(&mut self, url: &str, may_follow: impl Fn(&Url) -> bool) -> Page {
        let mut url = Url::parse(url).unwrap();
        if let Some(name) = self.extra_parameter {
            url.query_pairs_mut().append_key_only(name);
        }

        let mut page = self.send(self.client.get(local(url)));
        for _ in 0..MAX_FORMS {
            page = self.follow_redirects(page, &may_follow);
            match Form::find(&page.body).filter(|_| !self.typed.is_empty()) {
                Some(form) => page = self.submit(&page, form),
                None => return page,
            }
        }
        panic!("the forms never end; the last is {page:?}");
    }

    fn follow_redirects(&mut self, mut page: Page, may_follow: impl Fn(&Url) -> bool) -> Page {
        for _ in 0..MAX_REDIRECTS {
            match page.location().filter(&may_follow) {
                Some(next) => page = self.send(self.client.get(local(next))),
                None => return page,
            }
        }
        panic!("too many redirects, the last from {}", page.url);
    }

    fn submit(&mut self, page: &Page, mut form: Form) -> Page {
        for (name, value) in &mut form.fields {
            if let Some(typed) = self.typed.get(name) {
                value.clone_from(typed);
                self.filled.push(name.clone());
            }
        }

        let action = Url::parse(&page.url).unwrap().join(&form.action).unwrap();
        self.send(self.client.post(local(action)).form(&form.fields))
    }

    fn send(&mut self, mut request: RequestBuilder) -> Page {
        if !self.cookies.is_empty() {
            let pairs: Vec<_> = self
                .cookies
                .iter()
                .map(|(name, value)| format!("{name}={value}"))
                .collect();
            request = request.header(COOKIE, pairs.join("; "));
        }
        let page = Page::fetch(request);
        for cookie in page.headers.get_all(SET_COOKIE) {
            let pair = cookie
                .to_str()
                .unwrap()
                .split(';')
                .next()
                .and_then(|pair| pair.split_once('='));
            self.cookies
                .extend(pair.map(|(name, value)| (name.to_owned(), value.to_owned())));
        }
        page
    }
}

impl Default for Browser {
    fn default() -> Self {
        Self::new()
    }
}

impl Page {
    /// Sends a request made with [`http`].
    #[track_caller]
    pub fn fetch(request: RequestBuilder) -> Self {
        let response = request.send().unwrap();
        Self {
            url: response.url().to_string(),
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.text().unwrap(),
        }
    }

    /// A header's value, or "".
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    /// The body, parsed.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    fn location(&self) -> Option<Url> {
        Url::parse(&self.url)
            .ok()?
            .join(self.headers.get(LOCATION)?.to_str().ok()?)
            .ok()
    }
}

/// Asserts that a URL is on loopback.
fn local(url: Url) -> Url {
    assert!(
        matches!(url.host_str(), Some("127.0.0.1" | "localhost" | "[::1]")),
        "{url} is not local"
    );
    url
}
