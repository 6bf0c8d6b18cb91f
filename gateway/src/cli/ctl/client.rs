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

/// The client waits this long for an answer, because a reload may have long subscriber lists to read.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(300);

#[derive(Args)]
pub(super) struct Target {
    /// Take the address and the token of the admin port from this gateway configuration
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Connect to the admin port at this address. Its token is taken from CAPGATE_TOKEN [default:
    /// 127.0.0.1:19146]
    #[arg(long, global = true, value_name = "ADDRESS:PORT")]
    admin: Option<String>,
}

pub(super) struct Client {
    agent: Agent,
    address: String,
    token: Option<String>,
    /// The proof that the client can read the file named by `--config`, which is enough to authorise a
    /// reload.
    file_proof: Option<String>,
}

impl Target {
    /// Asks the gateway to reload. The file may hold a token or an admin address that the gateway gets only
    /// by this reload, so the client also tries the address that the gateway is running with.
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
            Client { address: address_to_connect(address), token: None, ..client }
                .post("reload", &serde_json::json!({}))
        })
    }

    pub(super) fn client(&self) -> Result<Client> {
        let Admin { listen, token } =
            self.config.as_deref().map_or(Ok(Admin::default()), Config::load_admin)?;
        // No HTTP proxy is used, because it would see the token and subscribers' numbers.
        let settings = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let address =
            self.admin.as_ref().map(|it| it.trim_start_matches("http://").trim_end_matches('/').to_owned());
        Ok(Client {
            agent: settings.timeout_connect(Some(Duration::from_secs(10))).build().into(),
            address: address.unwrap_or_else(|| address_to_connect(listen)),
            file_proof: None,
            token: std::env::var("CAPGATE_TOKEN").ok().filter(|token| !token.is_empty()).or(token),
        })
    }
}

/// Returns the address to connect to. A gateway that listens on every address is reached on loopback.
fn address_to_connect(mut listen: SocketAddr) -> String {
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

    /// Posts a request whose answer is streamed, and so has no timeout.
    pub(super) fn stream(&self, path: &str, body: &serde_json::Value) -> Result<Response<Body>> {
        self.request(path, Some(body), None)
    }

    fn ask(&self, path: &str, body: Option<&serde_json::Value>) -> Result<serde_json::Value> {
        let answer = self.request(path, body, Some(ANSWER_TIMEOUT))?.into_body().into_reader();
        Ok(serde_json::from_reader(BufReader::new(answer))?)
    }

    /// Sends a POST if there is a body, and otherwise a GET.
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
            format!("no gateway answers at {}; check that it runs, and that --admin or --config names its admin port", self.address)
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
                // A fault in the configuration file comes with the prefix that every error is about to get.
                let cause = cause.strip_prefix("error: ").unwrap_or(&cause).trim_end();
                bail!("{}", if cause.is_empty() { status.to_string() } else { cause.to_owned() })
            }
            _ => Ok(response),
        }
    }
}
