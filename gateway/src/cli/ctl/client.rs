//! Finds the admin port and its token, and makes requests.

use std::io::{self, BufReader};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use ureq::http::{Response, StatusCode};
use ureq::{Agent, Body};

use crate::config::{Admin, Config};
use crate::runtime::{FILE_PROOF_HEADER, file_proof, running_admin_address};

/// A reload may have long lists to read.
const PATIENCE: Duration = Duration::from_secs(300);

#[derive(Args)]
pub(super) struct Target {
    /// The gateway's configuration, for the address and the token of its admin port
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The admin port. A token is taken from CAPGATE_TOKEN [default: 127.0.0.1:19146]
    #[arg(long, global = true, value_name = "ADDRESS:PORT")]
    admin: Option<String>,
}

pub(super) struct Client {
    agent: Agent,
    address: String,
    token: Option<String>,
    /// Shows that `--config` has been read, which is enough for a reload.
    file_proof: Option<String>,
}

impl Target {
    /// The file may hold a token or an address that the gateway gets only by this reload.
    pub(super) fn reload(&self, mut client: Client) -> Result<serde_json::Value> {
        client.file_proof = self.config.as_deref().map(file_proof).transpose()?;
        let is_refused = |error: &anyhow::Error| matches!(error.downcast_ref(), Some(ureq::Error::Io(cause)) if cause.kind() == io::ErrorKind::ConnectionRefused);
        let running = self.config.as_deref().filter(|_| self.admin.is_none());
        client.post("reload", &serde_json::json!({})).or_else(|error| {
            let Some(address) =
                running.filter(|_| is_refused(&error)).and_then(|path| running_admin_address(path).ok())
            else {
                return Err(error);
            };
            Client { address: dialled(address), token: None, ..client }.post("reload", &serde_json::json!({}))
        })
    }

    pub(super) fn client(&self) -> Result<Client> {
        let Admin { listen, token } =
            self.config.as_deref().map_or(Ok(Admin::default()), Config::load_admin)?;
        // A proxy would be sent the token and subscribers' numbers.
        let settings = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let address =
            self.admin.as_ref().map(|it| it.trim_start_matches("http://").trim_end_matches('/').to_owned());
        Ok(Client {
            agent: settings.timeout_connect(Some(Duration::from_secs(10))).build().into(),
            address: address.unwrap_or_else(|| dialled(listen)),
            file_proof: None,
            token: std::env::var("CAPGATE_TOKEN").ok().filter(|token| !token.is_empty()).or(token),
        })
    }
}

/// A gateway that listens on every address is reached on loopback.
fn dialled(mut listen: SocketAddr) -> String {
    match listen {
        SocketAddr::V4(any) if any.ip().is_unspecified() => listen.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(any) if any.ip().is_unspecified() => listen.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    listen.to_string()
}

impl Client {
    pub(super) fn get(&self, path: &str) -> Result<serde_json::Value> {
        self.ask(path, None)
    }

    pub(super) fn post(&self, path: &str, body: &serde_json::Value) -> Result<serde_json::Value> {
        self.ask(path, Some(body))
    }

    /// The answer may take any time to end.
    pub(super) fn stream(&self, path: &str, body: &serde_json::Value) -> Result<Response<Body>> {
        self.request(path, Some(body), None)
    }

    fn ask(&self, path: &str, body: Option<&serde_json::Value>) -> Result<serde_json::Value> {
        let answer = self.request(path, body, Some(PATIENCE))?.into_body().into_reader();
        Ok(serde_json::from_reader(BufReader::new(answer))?)
    }

    /// A POST if it has a body, else a GET.
    fn request(
        &self,
        path: &str,
        body: Option<&serde_json::Value>,
        timeout: Option<Duration>,
    ) -> Result<Response<Body>> {
        let mut request = ureq::http::Request::builder()
            .method(if body.is_some() { "POST" } else { "GET" })
            .uri(format!("http://{}/api/{path}", self.address))
            .header("Content-Type", "application/json");
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        if let Some(proof) = &self.file_proof {
            request = request.header(FILE_PROOF_HEADER, proof);
        }
        let request = request.body(body.map(ToString::to_string).unwrap_or_default())?;
        let request = self.agent.configure_request(request).timeout_global(timeout).build();
        let mut response = self.agent.run(request).with_context(|| {
            format!("no gateway answers at {}; name its admin port with --admin or --config", self.address)
        })?;
        match response.status() {
            StatusCode::UNAUTHORIZED if self.token.is_some() => {
                bail!(
                    "the gateway has another token: correct CAPGATE_TOKEN, or reload if the file has a new one"
                )
            }
            StatusCode::UNAUTHORIZED => {
                bail!("the gateway wants its token: use --config, or set CAPGATE_TOKEN")
            }
            status if !status.is_success() => {
                let cause = response.body_mut().read_to_string().unwrap_or_default();
                bail!("{}", if cause.is_empty() { status.to_string() } else { cause.trim_end().to_owned() })
            }
            _ => Ok(response),
        }
    }
}
