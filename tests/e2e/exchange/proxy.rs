//! Real nginx and Caddy on the manual's recipes, with only addresses and file names changed.

use std::net::TcpStream;

use authd_testkit::{
    Home, On, Page, Process, Reply, Sandbox, free_port, loopback_certificate, repository,
};

use super::service::{Service, documented, get};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Server {
    Nginx,
    Caddy,
}

pub(super) struct Proxy {
    /// The public URLs of the service, the API and the web app.
    pub auth: String,
    pub api: String,
    pub app: String,
    _process: Process,
}

impl Proxy {
    /// Runs the recipe of exchange.md, and makes the service's public URL its issuer.
    pub(super) fn for_api(server: Server, service: &Service, backend_port: u16) -> Self {
        Self::start(server, service, backend_port, &["exchange.md"])
    }

    /// Runs the recipe of browser-sessions.md too, and makes the app the service's origin.
    pub(super) fn for_app(server: Server, service: &Service, backend_port: u16) -> Self {
        let pages = ["exchange.md", "browser-sessions.md"];
        let proxy = Self::start(server, service, backend_port, &pages);
        service.edit("https://app.example.com", &proxy.app);
        proxy
    }

    /// Calls the API.
    pub(super) fn call(&self, path: &str, credential: &str) -> Page {
        get(&format!("{}{path}", self.api), credential)
    }

    fn start(server: Server, service: &Service, backend_port: u16, pages: &[&str]) -> Self {
        let language = match server {
            Server::Nginx => "nginx",
            Server::Caddy => "caddyfile",
        };
        let recipe = pages
            .iter()
            .map(|page| documented(page, language).remove(0))
            .collect::<String>()
            .replace("127.0.0.1:3000", &format!("127.0.0.1:{backend_port}"))
            .replace("127.0.0.1:8080", service.url.trim_start_matches("http://"));

        let home = &service.home;
        let (certificate, key) = loopback_certificate();
        home.write("tls.crt", certificate);
        home.write("tls.key", key);

        let sites = ["auth", "api", "app"].map(|name| (format!("{name}.example.com"), free_port()));
        let mut process = match server {
            Server::Nginx => nginx(home, &recipe, &sites),
            Server::Caddy => caddy(home, recipe, &sites),
        };
        for (_, port) in &sites[..=pages.len()] {
            process.wait_until_ready(|| TcpStream::connect(("127.0.0.1", *port)).is_ok());
        }

        let [auth, api, app] = sites.map(|(_, port)| format!("https://localhost:{port}"));
        service.edit(
            &format!("issuer = '{}'", service.url),
            &format!("issuer = '{auth}'"),
        );
        Self {
            auth,
            api,
            app,
            _process: process,
        }
    }
}

/// An API that records its requests.
pub(super) fn recording_backend() -> Sandbox {
    let backend = Sandbox::start();
    backend.route(On::Any, |_, _| Reply::status(200));
    backend
}

/// A header of the last request that reached the backend. An empty one counts as absent.
pub(super) fn seen(backend: &Sandbox, header: &str) -> Option<String> {
    let request = backend.last(On::Any);
    request
        .header(header)
        .filter(|value| !value.is_empty())
        .map(str::to_owned)
}

fn nginx(home: &Home, recipe: &str, sites: &[(String, u16)]) -> Process {
    let mut recipe = recipe.replace("/etc/ssl/example.com", "tls");
    for (name, port) in sites {
        recipe = recipe.replace(
            &format!("listen 443 ssl;\n    server_name {name};"),
            &format!("listen 127.0.0.1:{port} ssl;"),
        );
    }
    assert!(!recipe.contains("listen 443"), "{recipe}");

    let main = "daemon off; master_process off; pid nginx.pid; events {}";
    let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|name| format!("{name}_temp_path {name};"))
        .concat();
    let config = format!("{main} http {{ access_log off; {scratch} {recipe} }}");

    home.command("nginx")
        .words("-e stderr -p")
        .arg(home.root())
        .arg("-c")
        .arg(home.write("nginx.conf", config))
        .spawn()
}

fn caddy(home: &Home, mut recipe: String, sites: &[(String, u16)]) -> Process {
    for (name, port) in sites {
        recipe = recipe.replace(
            &format!("{name} {{"),
            &format!("https://localhost:{port} {{\n\ttls tls.crt tls.key"),
        );
    }
    assert!(!recipe.contains("example.com"), "{recipe}");

    // With these it listens on loopback alone, and asks nobody for a certificate.
    let options = "{\nadmin off\nauto_https off\nocsp_stapling off\ndefault_bind 127.0.0.1\n}\n";
    home.write("Caddyfile", format!("{options}{recipe}"));

    home.command(repository().join("target/test-tools/python/bin/caddy"))
        .words("run --config Caddyfile")
        .spawn()
}
