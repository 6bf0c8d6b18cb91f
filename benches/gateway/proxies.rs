//! What stands between the simulators: capgate, HAProxy, osmo-stp, or nothing.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::Value;
use tempfile::TempDir;

use crate::Bench;
use crate::process::{Process, SYSTEM_CALL_COUNTER, free_addresses, wait_for};

pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub(crate) const MESSAGES_IN_A_CALL: f64 = 5.0;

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

/// These lines follow [`TWO_ROUTES`], and capture every dialogue of the last route.
pub(crate) const CAPTURE_ALL: &str = "mirror = 'all'\n[mirror.all]\ncapture = 'captures'\nmax_files = 4";

/// An SCF, and the way to it.
pub(crate) struct Way<'a> {
    bench: &'a Bench,
    pub proxy: Option<Process>,
    pub folder: TempDir,
    front: SocketAddr,
    back: SocketAddr,
    admin: SocketAddr,
    /// Further flags for the switch.
    flags: String,
    scfs: Vec<Process>,
    /// Whether the SCF at `back` belongs to another way.
    shares_scf: bool,
    /// The command that runs capgate, without capgate's own arguments.
    command: String,
    /// Further keys for the switch's link.
    switch_link: &'static str,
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
            flags: String::new(),
            scfs: Vec::new(),
            shares_scf: false,
            command: bench.capgate.clone(),
            switch_link: "",
        })
    }

    /// Runs the gateway by `command`, which names another binary, or a program such as valgrind before it.
    pub(crate) fn with_command(self, command: String) -> Self {
        Self { command, ..self }
    }

    pub(crate) fn sharing_scf_of(self, other: &Self) -> Self {
        Self { back: other.back, shares_scf: true, ..self }
    }

    pub(crate) fn direct(self) -> Result<Self> {
        Self { front: self.back, ..self }.with_listening_scf()?.await_first_call()
    }

    /// Starts a further SCF, and returns the sections that make it a pool. `backend` are further keys.
    pub(crate) fn add_pool(&mut self, name: &str, backend: &str) -> Result<String> {
        let ([address], point_code) = (free_addresses()?, 202 + self.scfs.len());
        let (endpoint, title) =
            (format!("{}://{address}", self.bench.scheme), format!("447700900{point_code}"));
        self.start_scf(&format!("--listen {endpoint} --point-code {point_code} --global-title {title}"))?;
        Ok(format!(
            "[link.{name}]\nconnect = '{endpoint}'\npoint_codes = [{point_code}]\n\
             [backend.{name}]\npoint_code = {point_code}\nglobal_title = '{title}'\n{backend}\n\
             [pool.{name}]\nbackends = ['{name}']\n"
        ))
    }

    /// Returns the sections that make 20 networks, and puts the switch into the last. All have the same point codes,
    /// and each of the others has an idle link and a route, which come before the switch's.
    pub(crate) fn add_networks(&mut self) -> String {
        self.switch_link = ", network = 'last'";
        let (own, scheme) = ("point_code = 100\nglobal_title = '447700900100'\n", &self.bench.scheme);
        let other = |number| {
            format!(
                "[network.n{number}]\n{own}\
                 [link.n{number}]\nnetwork = 'n{number}'\nlisten = '{scheme}://127.0.0.1:0'\npoint_codes = [10, 201]\n\
                 [[route]]\nname = 'n{number}'\nnetwork = 'n{number}'\npool = 'prepaid'\n"
            )
        };
        String::from_iter((2..20).map(other)) + "[network.last]\n" + own
    }

    /// `node` and `backend` are further keys of those sections, and `rest` has at least the routes.
    pub(crate) fn capgate(self, node: &str, backend: &str, rest: &str) -> Result<Self> {
        let Self { bench: Bench { scheme, .. }, front, back, admin, switch_link, .. } = self;
        let config = format!(
            r#"
            admin.listen = "{admin}"
            link.msc = {{ listen = "{scheme}://{front}", point_codes = [10]{switch_link} }}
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
        way.await_metric("capgate_backend_share_percent", 100.0 * way.scfs.len().max(1) as f64)?;
        Ok(way)
    }

    /// Returns when it answers, which is when it has read its state files.
    pub(crate) fn start_capgate(&mut self) -> Result<()> {
        let config = self.folder.path().join("capgate.toml");
        let command = format!("{} run {}", self.command, config.display());
        let proxy = self.proxy.insert(Process::start(self.bench.proxy_core, &command)?);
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
        self.with_listening_scf()?
            .with_proxy(&format!("haproxy -db -f {}", path.display()))?
            .await_first_call()
    }

    /// It routes on the point code alone. It knows an ASP by its address, so each simulator has its own.
    pub(crate) fn osmo_stp(self, program: &Path, version: &str) -> Result<Self> {
        const ROUTES: &str = " route-table system\n  update route 0.1.2 7.255.7 linkset msc\n  \
            update route 0.25.1 7.255.7 linkset scf\n";
        // Release 1 has another name for the role. Before 2.2, an ASP starts by itself, and routes have to be listed.
        let (role, routes) = match version.rsplit(' ').next().unwrap_or_default() {
            it if it.starts_with("1.") => ("sctp-role server", ROUTES),
            it if it.starts_with("2.0.") || it.starts_with("2.1.") => ("transport-role server", ROUTES),
            _ => ("transport-role server\n  no shutdown", ""),
        };
        let transport = if self.bench.scheme == "tcp" { " tcp" } else { "" };
        let port = self.front.port();
        let asp = |(name, host, context, point_code): (&str, u8, u8, &str)| {
            format!(
                " asp {name} 0 {port} m3ua{transport}\n  local-ip 127.0.0.1\n  \
                 remote-ip 127.0.0.{host}\n  role sg\n  {role}\n \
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
                 network-indicator national\n{asps}{routes}{listen}"
            ),
        )?;
        let mut way = self.with_proxy(&format!("{} -c {}", program.display(), path.display()))?;
        let Self { bench: Bench { scheme, .. }, front, .. } = way;
        way.start_scf(&format!(
            "--connect {scheme}://{front} --bind {scheme}://127.0.0.3:0 --routing-context 2"
        ))?;
        way.flags = format!("--bind {scheme}://127.0.0.2:0 --routing-context 1 --peer-point-code 201");
        way.await_first_call()
    }

    fn with_listening_scf(mut self) -> Result<Self> {
        if !self.shares_scf {
            self.start_scf(&format!("--listen {}://{}", self.bench.scheme, self.back))?;
        }
        Ok(self)
    }

    fn start_scf(&mut self, flags: &str) -> Result<()> {
        let command = format!("{} sim scf {flags} --json", self.bench.simulator);
        self.scfs.push(Process::start(self.bench.load_core, &command)?);
        Ok(())
    }

    /// Ends the SCFs, and returns their reports in the order in which they were started.
    pub(crate) fn stop_scfs(&mut self) -> Result<Vec<Value>> {
        self.scfs.drain(..).map(|mut scf| scf.signal("TERM").and_then(|()| scf.faultless_report())).collect()
    }

    fn with_proxy(mut self, command: &str) -> Result<Self> {
        self.proxy = Some(Process::start(self.bench.proxy_core, command)?);
        Ok(self)
    }

    /// Returns when a call has got through. Only capgate shows in another way that it is ready.
    fn await_first_call(mut self) -> Result<Self> {
        wait_for("the first call", POLL_INTERVAL, || {
            self.proxy.iter_mut().try_for_each(Process::check)?;
            Ok(self.switch("--calls 1 --timeout 1s")?.report()?["completed"] == 1)
        })?;
        Ok(self)
    }

    /// Unless `load` says otherwise, the switch plays the five-message CAP v2 prepaid call.
    pub(crate) fn switch(&self, load: &str) -> Result<Process> {
        Process::start(self.bench.load_core, &self.switch_command(load))
    }

    fn switch_command(&self, load: &str) -> String {
        let Self { bench: Bench { scheme, simulator, .. }, front, flags, .. } = self;
        format!(
            "{simulator} sim ssf --connect {scheme}://{front} {flags} --subscribers 1000000 {load} --json"
        )
    }

    /// Counts the system calls of all the proxy's threads while a switch plays `load`.
    pub(crate) fn system_calls_per_message(&mut self, load: &str) -> Result<f64> {
        let (file, id) = (self.folder.path().join("system-calls"), self.proxy()?.id());
        let switch = self.switch_command(load);
        let command = format!("{SYSTEM_CALL_COUNTER} --pid {id} --output {} -- {switch}", file.display());
        let report = Process::start(self.bench.load_core, &command)?.faultless_report()?;
        let count =
            fs::read_to_string(file)?.lines().find_map(|line| line.split(',').next()?.parse::<f64>().ok());
        Ok(count.context("perf has counted nothing")? / messages_of(&report))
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
        let command = format!("redis-server --bind 127.0.0.1 --port {} --save", address.port());
        let mut process = Process::start(bench.load_core, &command)?;
        wait_for("the store", POLL_INTERVAL, || {
            process.check().map(|()| TcpStream::connect(address).is_ok())
        })?;
        Ok(Self { process, address })
    }

    /// Makes a gateway the only node of a cluster.
    pub(crate) fn section(&self) -> Result<String> {
        Ok(self.section_of(0, &free_addresses::<1>()?))
    }

    /// Makes a gateway one node of a cluster whose nodes have these addresses.
    pub(crate) fn section_of(&self, node: usize, addresses: &[SocketAddr]) -> String {
        let nodes = Vec::from_iter(addresses.iter().map(SocketAddr::to_string));
        format!("[cluster]\nnode = {node}\nnodes = {nodes:?}\nstore = 'redis://{}'\n", self.address)
    }
}

/// Returns the number of messages that have crossed the proxy, from the switch's report.
pub(crate) fn messages_of(report: &Value) -> f64 {
    ["messages_sent", "messages_received"].iter().filter_map(|key| report[key].as_f64()).sum()
}
