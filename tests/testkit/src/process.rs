//! The real binary, and other programs that a test starts.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use capgate::config::Config;
use serde_json::Value;
use tempfile::TempDir;

/// The path of the `capgate` binary, which cargo builds for the tests.
pub fn binary() -> &'static str {
    static PATH: LazyLock<String> = LazyLock::new(|| {
        // A test program that cargo has not started lies in `deps`, beside the binary.
        std::env::var("CARGO_BIN_EXE_capgate").unwrap_or_else(|_| {
            std::env::current_exe().unwrap().parent().unwrap().with_file_name("capgate").display().to_string()
        })
    });
    &PATH
}

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Repeats `attempt` until it gives a value. `what` names the awaited event, for the message of a failure.
#[track_caller]
pub fn eventually<T>(what: &str, attempt: impl FnMut() -> Option<T>) -> T {
    eventually_within(PATIENCE, what, attempt)
}

#[track_caller]
pub(crate) fn eventually_within<T>(limit: Duration, what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(outcome) = attempt() {
            return outcome;
        }
        assert!(start.elapsed() < limit, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A loopback address that no other test uses, so that all can have the same ports.
pub fn own_address() -> Ipv4Addr {
    static COUNT: AtomicU32 = AtomicU32::new(1);
    Ipv4Addr::from(0x7f80_0000 | (std::process::id() % 8191) << 10 | COUNT.fetch_add(1, Ordering::Relaxed))
}

/// A child process. It is killed when this value is dropped, and its output is shown if the test has failed.
pub struct Process {
    child: Child,
    folder: TempDir,
}

impl Process {
    pub fn start(program: &str, arguments: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let [out, err] = ["out", "err"].map(|name| File::create(folder.path().join(name)).unwrap());
        let child = Command::new(program)
            .args(arguments.split_whitespace())
            .stdin(Stdio::null())
            .stdout(out)
            .stderr(err)
            .spawn();
        Self { child: child.unwrap(), folder }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("a process to end", || self.child.try_wait().unwrap())
    }

    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.stdout_path()).unwrap()).into_owned()
    }

    pub fn stdout_path(&self) -> std::path::PathBuf {
        self.folder.path().join("out")
    }

    pub fn stderr(&self) -> String {
        fs::read_to_string(self.folder.path().join("err")).unwrap()
    }

    /// Waits for the end of the process. Returns its standard output if it succeeds, or else its standard
    /// error.
    pub fn answer(mut self) -> Result<String, String> {
        if self.wait().success() { Ok(self.stdout()) } else { Err(self.stderr()) }
    }

    /// A figure of the process's memory. `kind` is a key of its status in `/proc`, such as `RssAnon`.
    pub fn memory_kib(&self, kind: &str) -> usize {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let value = status.lines().find_map(|line| line.strip_prefix(kind)?.strip_prefix(':')).unwrap();
        value.trim_end_matches("kB").trim().parse().unwrap()
    }

    /// The report of a simulator, whose exit status has to agree with it.
    pub fn report(mut self) -> Value {
        let status = self.wait();
        let report: Value = serde_json::from_str(&self.stdout()).unwrap();
        assert_eq!(status.success(), report["failed"] == 0 && report["link_failed"] == false, "{report}");
        report
    }

    pub fn stop_and_report(self) -> Value {
        self.signal("TERM");
        self.report()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            eprintln!("--- process {}\n{}{}", self.id(), self.stdout(), self.stderr());
        }
    }
}

pub fn simulator(arguments: &str) -> Process {
    Process::start(binary(), &format!("sim {arguments} --json"))
}

/// `capgate run`, with `127.0.0.1` in its configuration replaced by an address of its own.
pub struct Daemon {
    pub process: Process,
    pub config: Config,
    pub address: Ipv4Addr,
    pub folder: TempDir,
    /// The binary that a restart runs.
    program: String,
}

impl Daemon {
    pub fn start(config: &str) -> Self {
        Self::start_at(own_address(), config)
    }

    pub fn start_at(address: Ipv4Addr, config: &str) -> Self {
        Self::start_program(binary(), address, config)
    }

    /// Runs another build of capgate than the one under test.
    pub fn start_program(program: &str, address: Ipv4Addr, config: &str) -> Self {
        let run = |path: &Path| Process::start(program, &format!("run {}", path.display()));
        Self { program: program.to_owned(), ..Self::start_by(address, config, run) }
    }

    pub fn start_by(address: Ipv4Addr, config: &str, run: impl FnOnce(&Path) -> Process) -> Self {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("gateway.toml");
        fs::write(&path, config.replace("127.0.0.1:", &format!("{address}:"))).unwrap();
        let config = Config::load(&path).unwrap_or_else(|error| panic!("{error}"));
        let daemon = Self { process: run(&path), config, address, folder, program: binary().to_owned() };
        eventually("the gateway to start", || TcpStream::connect(daemon.config.admin.listen).ok());
        daemon
    }

    /// Ends the gateway with a signal, and returns its log.
    pub fn end(&mut self, signal: &str) -> String {
        self.process.signal(signal);
        assert_eq!(self.process.wait().success(), signal != "KILL");
        self.process.stderr()
    }

    /// Starts a gateway again after it has ended. Its file may have been edited meanwhile.
    pub fn start_again(&mut self) {
        self.process = Process::start(&self.program, &format!("run {}", self.config.process.path.display()));
        eventually("the gateway to start", || TcpStream::connect(self.config.admin.listen).ok());
    }

    /// Like [`start_again`](Self::start_again), but with another build of capgate.
    pub fn start_again_as(&mut self, program: &str) {
        self.program = program.to_owned();
        self.start_again();
    }

    pub fn get(&self, path: &str, header: &str) -> (u16, String) {
        self.request(path, &format!("Host: capgate\r\n{header}"))
    }

    /// What the API says of the link with this name.
    pub fn link(&self, name: &str) -> Value {
        let status: Value =
            serde_json::from_str(&self.request("/api/status", "Host: localhost\r\n").1).unwrap();
        status["links"].as_array().unwrap().iter().find(|link| link["name"] == name).unwrap().clone()
    }

    fn request(&self, path: &str, headers: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(self.config.admin.listen).unwrap();
        write!(stream, "GET {path} HTTP/1.1\r\n{headers}\r\n").unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    pub fn metric(&self, query: &str) -> u64 {
        metric(&self.get("/metrics", "").1, query)
    }

    #[track_caller]
    pub fn await_metric(&self, query: &str, expected: u64) {
        eventually(&format!("{query} to be {expected}"), || (self.metric(query) == expected).then_some(()));
    }

    /// Waits until the metric has grown by at least `more`.
    #[track_caller]
    pub fn await_more(&self, query: &str, more: u64) {
        let target = self.metric(query) + more;
        eventually(&format!("{query} to reach {target}"), || (self.metric(query) >= target).then_some(()));
    }

    pub fn socket(&self, port: u16) -> SocketAddr {
        (self.address, port).into()
    }

    /// Starts the simulated SCF `a`, `b` or `c`, and waits until its link is up.
    pub fn scf(&self, letter: char) -> Process {
        self.scf_with(letter, "")
    }

    pub fn ctl(&self, arguments: &str) -> Process {
        Process::start(
            binary(),
            &format!("ctl -c {} {arguments}", self.folder.path().join("gateway.toml").display()),
        )
    }

    pub fn ask(&self, arguments: &str) -> Result<String, String> {
        self.ctl(arguments).answer()
    }

    pub fn edit(&self, config: &str) {
        let config = config.replace("127.0.0.1:", &format!("{}:", self.address));
        fs::write(self.folder.path().join("gateway.toml"), config).unwrap();
    }

    pub fn reload(&self, config: &str) -> Result<String, String> {
        self.edit(config);
        // The file may be one that `ctl` cannot read either.
        Process::start(binary(), &format!("ctl --admin {} reload", self.config.admin.listen)).answer()
    }

    pub fn scf_with(&self, letter: char, arguments: &str) -> Process {
        let number = letter as u16 - 'a' as u16 + 1;
        let (socket, context) = (self.socket(12905 + number), 1 + number);
        let scf = simulator(&format!(
            "scf --connect tcp://{socket} --routing-context {context} \
             --point-code 20{number} --global-title 44770090020{number} {arguments}"
        ));
        self.await_metric(&format!("backend_up scf-{letter}"), 1);
        scf
    }

    pub fn switch(&self, arguments: &str) -> Process {
        simulator(&format!("ssf --connect tcp://{} --routing-context 1 {arguments}", self.socket(12905)))
    }
}

/// The sum of the series that have the name and the label values of `query`, as in `link_up msc`.
#[track_caller]
pub fn metric(page: &str, query: &str) -> u64 {
    let (name, labels) = query.split_once(' ').unwrap_or((query, ""));
    let is_wanted = |series: &str| {
        series.split('{').next() == Some(&format!("capgate_{name}"))
            && labels.split_whitespace().all(|label| series.contains(&format!("=\"{label}\"")))
    };
    let values =
        page.lines().filter_map(|line| line.rsplit_once(' ')).filter(|(series, _)| is_wanted(series));
    values
        .map(|(_, value)| value.parse::<u64>().unwrap())
        .reduce(|sum, value| sum + value)
        .unwrap_or_else(|| panic!("no series {query}"))
}

#[track_caller]
pub fn stdout_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(output.status.success(), "{command:?}\n{out}{err}");
    out
}
