//! What stands between the simulators: capgate, HAProxy, osmo-stp, or nothing.

use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::Bench;
use crate::process::{Process, free_addresses, wait_for};

pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Time for a proxy that shows no state to bring up its link to the SCF.
const START_TIME: Duration = Duration::from_millis(700);

/// The first reads the service key and the IMSI, and does not match.
pub(crate) const TWO_ROUTES: &str = r#"
    [[route]]
    name = "mvno"
    service_key = 100
    imsi = "00102"
    pool = "prepaid"
    [[route]]
    name = "prepaid"
    pool = "prepaid"
"#;

/// These rules belong to the last of [`TWO_ROUTES`], and change every InitialDP.
pub(crate) const TWO_REWRITES: &str = r#"
    [[route.rewrite]]
    field = "initialDP.serviceKey"
    set = 70000
    [[route.rewrite]]
    field = "initialDP.callingPartyNumber"
    replace_prefix = { from = "44", to = "0" }
    nature = "national"
"#;

/// With this key on the backend, the switch's CAP v2 is mediated to v4.
pub(crate) const MEDIATED: &str = "protocol = 'cap-v4'";

/// An SCF, and the way to it.
pub(crate) struct Way<'a> {
    bench: &'a Bench,
    pub proxy: Option<Process>,
    pub folder: TempDir,
    front: SocketAddr,
    back: SocketAddr,
    admin: SocketAddr,
    /// Further flags for the switch.
    flags: &'static str,
    scf: Option<Process>,
    /// The command that the gateway runs under, if any.
    wrapper: String,
}

impl<'a> Way<'a> {
    /// Nothing runs yet.
    pub(crate) fn new(bench: &'a Bench) -> Result<Self> {
        let [front, back, admin] = free_addresses()?;
        Ok(Self {
            bench,
            proxy: None,
            folder: tempfile::tempdir()?,
            front,
            back,
            admin,
            flags: "",
            scf: None,
            wrapper: String::new(),
        })
    }

    /// Makes the gateway run under `wrapper`, which is a program such as valgrind with its flags.
    pub(crate) fn under(self, wrapper: String) -> Self {
        Self { wrapper, ..self }
    }

    pub(crate) fn direct(self) -> Result<Self> {
        let way = Self { front: self.back, ..self }.with_listening_scf()?;
        thread::sleep(START_TIME);
        Ok(way)
    }

    /// `node` and `backend` are further keys of those sections, and `rest` has at least the routes.
    pub(crate) fn capgate(self, node: &str, backend: &str, rest: &str) -> Result<Self> {
        let Self { bench: Bench { scheme, .. }, front, back, admin, .. } = self;
        let config = format!(
            r#"
            admin.listen = "{admin}"
            link.msc = {{ listen = "{scheme}://{front}", point_codes = [10] }}
            link.scf = {{ connect = "{scheme}://{back}", point_codes = [201] }}
            pool.prepaid = {{ backends = ["scf"], balance = "imsi-hash" }}
            health.slow_start = "off"
            [node]
            point_code = 100
            global_title = "447700900100"
            workers = 1
            {node}
            [backend.scf]
            point_code = 201
            global_title = "447700900201"
            {backend}
            {rest}"#
        );
        fs::write(self.folder.path().join("capgate.toml"), config)?;
        let mut way = self.with_listening_scf()?;
        way.start_capgate()?;
        way.await_metric("capgate_backend_share_percent", 100.0)?;
        Ok(way)
    }

    /// Returns when it answers, which is when it has read its state files.
    pub(crate) fn start_capgate(&mut self) -> Result<()> {
        let config = self.folder.path().join("capgate.toml");
        let command = format!("{} {} run {}", self.wrapper, self.bench.capgate, config.display());
        let (program, arguments) = command.trim_start().split_once(' ').context("the command is empty")?;
        let proxy = self.proxy.insert(Process::start(self.bench.proxy_core, program, arguments)?);
        let url = format!("http://{}/healthz", self.admin);
        wait_for("capgate", Duration::from_millis(5), || {
            proxy.check().map(|()| ureq::get(&url).call().is_ok())
        })
    }

    pub(crate) fn haproxy(self) -> Result<Self> {
        let timeouts = ["connect", "client", "server"].map(|name| format!("  timeout {name} 30s\n")).concat();
        let listen =
            format!("listen m3ua\n  mode tcp\n{timeouts}  bind {}\n  server scf {}\n", self.front, self.back);
        let path = self.folder.path().join("haproxy.cfg");
        fs::write(&path, format!("global\n  nbthread 1\n  maxconn 16\n{listen}"))?;
        self.with_listening_scf()?.with_proxy("haproxy", &format!("-db -f {}", path.display()))
    }

    /// It routes on the point code alone. It knows an ASP by its address, so each simulator has its own.
    pub(crate) fn osmo_stp(self, program: &Path) -> Result<Self> {
        let (port, transport) = (self.front.port(), if self.bench.scheme == "tcp" { " tcp" } else { "" });
        let asp = |(name, host, context, point_code): (&str, u8, u8, &str)| {
            format!(
                " asp {name} 0 {port} m3ua{transport}\n  local-ip 127.0.0.1\n  \
                 remote-ip 127.0.0.{host}\n  role sg\n  transport-role server\n  no shutdown\n \
                 as {name} m3ua\n  asp {name}\n  routing-key {context} {point_code}\n"
            )
        };
        let asps = [("msc", 2, 1, "0.1.2"), ("scf", 3, 2, "0.25.1")].map(asp).concat();
        let listen = format!(" listen m3ua {port}{transport}\n  local-ip 127.0.0.1\n");
        let (path, vty) = (
            self.folder.path().join("stp.cfg"),
            format!("line vty\n bind 127.0.0.1 {}\n", self.admin.port()),
        );
        fs::write(
            &path,
            format!(
                "log stderr\n logging level set-all error\n{vty}cs7 instance 0\n point-code 0.0.1\n \
                 network-indicator national\n{asps}{listen}"
            ),
        )?;
        let mut way = self.with_proxy(&program.to_string_lossy(), &format!("-c {}", path.display()))?;
        let Self { bench: Bench { scheme, load_core, .. }, front, .. } = way;
        let scf =
            format!("sim scf --connect {scheme}://{front} --bind {scheme}://127.0.0.3:0 --routing-context 2");
        way.scf = Some(Process::start(*load_core, &way.bench.capgate, &scf)?);
        way.flags = match *scheme {
            "tcp" => "--bind tcp://127.0.0.2:0 --routing-context 1 --peer-point-code 201",
            _ => "--bind sctp://127.0.0.2:0 --routing-context 1 --peer-point-code 201",
        };
        thread::sleep(START_TIME);
        Ok(way)
    }

    fn with_listening_scf(mut self) -> Result<Self> {
        let arguments = format!("sim scf --listen {}://{}", self.bench.scheme, self.back);
        self.scf = Some(Process::start(self.bench.load_core, &self.bench.capgate, &arguments)?);
        Ok(self)
    }

    fn with_proxy(mut self, program: &str, arguments: &str) -> Result<Self> {
        let proxy = self.proxy.insert(Process::start(self.bench.proxy_core, program, arguments)?);
        thread::sleep(START_TIME);
        proxy.check()?;
        Ok(self)
    }

    /// It plays the five-message CAP v2 prepaid call.
    pub(crate) fn switch(&self, load: &str) -> Result<Process> {
        let Self { bench: Bench { scheme, load_core, .. }, front, flags, .. } = self;
        let arguments =
            format!("sim ssf --connect {scheme}://{front} {flags} --subscribers 1000000 {load} --json");
        Process::start(*load_core, &self.bench.capgate, &arguments)
    }

    pub(crate) fn proxy(&mut self) -> Result<&mut Process> {
        self.proxy.as_mut().context("this way has no proxy")
    }

    /// Returns when capgate has applied its file again.
    pub(crate) fn reload(&self) -> Result<()> {
        ureq::post(format!("http://{}/api/reload", self.admin))
            .content_type("application/json")
            .send("{}")?;
        Ok(())
    }

    /// For each prefix, the sum of the series that begin so.
    pub(crate) fn metrics<const N: usize>(&self, prefixes: [&str; N]) -> Result<[f64; N]> {
        let page = ureq::get(format!("http://{}/metrics", self.admin)).call()?.body_mut().read_to_string()?;
        let value = |line: &str| line.rsplit(' ').next()?.parse::<f64>().ok();
        Ok(prefixes
            .map(|prefix| page.lines().filter(|line| line.starts_with(prefix)).filter_map(value).sum()))
    }

    pub(crate) fn await_metric(&self, prefix: &str, at_least: f64) -> Result<()> {
        wait_for(prefix, POLL_INTERVAL, || Ok(self.metrics([prefix])?[0] >= at_least))
    }
}

/// Redis, on the load's core.
pub(crate) struct Store {
    pub process: Process,
    address: SocketAddr,
}

impl Store {
    pub(crate) fn start(bench: &Bench) -> Result<Self> {
        let [address] = free_addresses()?;
        let arguments = format!("--bind 127.0.0.1 --port {} --save", address.port());
        let mut process = Process::start(bench.load_core, "redis-server", &arguments)?;
        wait_for("the store", POLL_INTERVAL, || {
            process.check().map(|()| TcpStream::connect(address).is_ok())
        })?;
        Ok(Self { process, address })
    }

    /// Makes a gateway the only node of a cluster.
    pub(crate) fn section(&self) -> Result<String> {
        let [own] = free_addresses()?;
        Ok(format!("[cluster]\nnodes = ['{own}']\nstore = 'redis://{}'\n", self.address))
    }
}

pub(crate) fn print_version(program: impl AsRef<std::ffi::OsStr>, flag: &str) -> Result<()> {
    let output = Command::new(&program)
        .arg(flag)
        .output()
        .with_context(|| format!("this needs {}", program.as_ref().display()))?;
    println!("{}", String::from_utf8_lossy(&output.stdout).lines().next().unwrap_or_default());
    Ok(())
}
