//! A running gateway allocates nothing for a message.

use std::alloc::{GlobalAlloc, Layout, System};
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use capgate::config::Config;
use capgate::runtime::Gateway;
use capgate_testkit::load::one_at_a_time;
use capgate_testkit::process::{binary, stdout_of};

/// Set in a child process that runs this test alone, because the workers of other tests would be counted too.
const IS_CHILD: &str = "CAPGATE_TEST_ALLOCATION";

static IS_COUNTING: AtomicBool = AtomicBool::new(false);

/// The allocations of the worker threads, which are the message path.
static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);

struct Counting;

// SAFETY: every call goes to the system's allocator as it came.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if IS_COUNTING.load(Relaxed) {
            let mut name = [0u8; 16];
            // SAFETY: the kernel writes at most 16 octets.
            unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
            ALLOCATIONS.fetch_add(name.starts_with(b"worker-").into(), Relaxed);
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Messages pass limits, cross workers, are rewritten and have their dialogues saved. Those for scf-a are
/// translated, and those for scf-b are segmented.
const CONFIG: &str = r#"
    node = { point_code = 100, global_title = "447700900100", workers = 2, pin_workers = false, state_dir = "state" }
    admin = { listen = "127.0.0.1:0" }
    link.msc = { listen = "tcp://127.0.0.1:0", point_codes = [10] }
    link.scf-a = { listen = "tcp://127.0.0.1:0", point_codes = [201] }
    link.scf-b = { listen = "tcp://127.0.0.1:0", point_codes = [202], max_sccp_length = 128 }
    backend.scf-a = { point_code = 201, global_title = "447700900201", protocol = "cap-v4" }
    backend.scf-b = { point_code = 202, global_title = "447700900202", limits.max_open = 100000 }
    switch.msc.limits = { max_rate = 1000000, max_open = 100000 }
    pool.all = { backends = ["scf-a", "scf-b"], balance = "imsi-hash", answer_timeout = "1m" }
    mirror.audit = { capture = "captures", percent = 10 }
    route = [{ name = "mvno", service_key = 100, imsi = "00102", pool = "all" }, { name = "all", pool = "all", mirror = "audit", rewrite = [
        { field = "initialDP.serviceKey", set = 70000 },
        { field = "initialDP.callingPartyNumber", replace_prefix = { from = "44", to = "0" }, nature = "national" },
        { field = "initialDP.originalCalledPartyID", copy = "initialDP.callingPartyNumber", when = { initialDP.serviceKey = 70000 } },
        { field = "initialDP.locationInformation", remove = true },
    ] }]
"#;

#[test]
fn a_hundred_thousand_messages_allocate_nothing() {
    let _turn = one_at_a_time();
    if std::env::var_os(IS_CHILD).is_none() {
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.env(IS_CHILD, "1").args(["--exact", std::thread::current().name().unwrap()]);
        return assert!(stdout_of(&mut child).contains("1 passed"));
    }
    IS_COUNTING.store(true, Relaxed);
    let folder = tempfile::tempdir().unwrap();
    let gateway =
        Gateway::start(Config::parse(CONFIG, &folder.path().join("gateway.toml")).unwrap()).unwrap();
    let simulator = |link: usize, arguments: &str| {
        let mut command = Command::new(binary());
        command.arg("sim").args(arguments.split(' ')).args([
            "--duration",
            "2m",
            "--connect",
            &gateway.endpoints()[link].to_string(),
        ]);
        command.stdout(Stdio::null()).spawn().unwrap()
    };
    let wait_for = |condition: &dyn Fn() -> bool| {
        let start = Instant::now();
        while !condition() && start.elapsed() < Duration::from_secs(100) {
            std::thread::sleep(Duration::from_millis(10));
        }
        condition()
    };
    let shared = gateway.snapshot();
    let forwarded = || {
        shared.stats.sum(|worker| &worker.routes[1].traffic.to_backend)
            + shared.stats.sum(|worker| &worker.routes[1].traffic.to_network)
    };

    let mut simulators =
        vec![simulator(1, "scf"), simulator(2, "scf --point-code 202 --global-title 447700900202")];
    let is_up = wait_for(&|| shared.is_backend_up(0) && shared.is_backend_up(1));
    simulators.push(simulator(
        0,
        "ssf --scenario prepaid,redirect,busy,sms --cap v2,v3,v4 --window 1024 --hold 30ms",
    ));
    let is_warm = wait_for(&|| forwarded() > 5_000);
    let (before, start) = (ALLOCATIONS.load(Relaxed), forwarded());
    let is_carried = wait_for(&|| forwarded() > start + 100_000);
    let after = ALLOCATIONS.load(Relaxed);

    simulators.iter_mut().for_each(|simulator| drop(simulator.kill().and_then(|()| simulator.wait())));
    assert!(is_up && is_warm && is_carried);
    assert!(before > 0 && shared.stats.sum(|worker| &worker.rules[2].applied) > 10_000);
    assert!(shared.stats.sum_mirror(0, |mirror| &mirror.messages) > 10_000);
    assert!(shared.stats.sum(|worker| &worker.ha.saved) > 100);
    assert_eq!(after - before, 0);
}
