//! A pinned process, and what the kernel has counted for it.

use std::io::{Read, Seek};
use std::net::{SocketAddr, TcpListener};
use std::process::{Child, Command};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

/// This command counts every system call of a process, and prints the count at the start of a line.
pub(crate) const SYSTEM_CALL_COUNTER: &str = "perf stat --field-separator , --event raw_syscalls:sys_enter";

/// Ends with its owner.
pub(crate) struct Process {
    child: Child,
    output: [fs::File; 2],
}

impl Process {
    /// Starts `command_line`, whose words are separated by white space.
    pub(crate) fn start(core: usize, command_line: &str) -> Result<Self> {
        let output = [tempfile::tempfile()?, tempfile::tempfile()?];
        let mut command = Command::new("taskset");
        command.args(["-c", &core.to_string()]).args(command_line.split_whitespace());
        let child = command.stdout(output[0].try_clone()?).stderr(output[1].try_clone()?).spawn();
        Ok(Self { child: child.context("cannot run taskset")?, output })
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    /// User and system time of the process, in seconds. It includes threads that have ended.
    pub(crate) fn cpu_seconds(&self) -> Result<f64> {
        // /proc gives this time only in steps of 10 ms, which is too coarse for a light load.
        let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
        // SAFETY: each call writes only to the variable that it is given.
        let is_read = unsafe {
            libc::clock_getcpuclockid(self.id() as _, &mut clock) == 0
                && libc::clock_gettime(clock, &mut time) == 0
        };
        ensure!(is_read, "the process has ended");
        Ok(time.tv_sec as f64 + time.tv_nsec as f64 / 1e9)
    }

    /// User and system time of the threads whose name starts with `name`, in seconds.
    pub(crate) fn thread_cpu_seconds(&self, name: &str) -> Result<f64> {
        let of_thread = |thread: std::io::Result<fs::DirEntry>| {
            let read = |file| fs::read_to_string(thread.as_ref().ok()?.path().join(file)).ok();
            read("comm").filter(|comm| comm.starts_with(name))?;
            read("schedstat")?.split(' ').next()?.parse::<f64>().ok()
        };
        Ok(fs::read_dir(format!("/proc/{}/task", self.child.id()))?.filter_map(of_thread).sum::<f64>() / 1e9)
    }

    pub(crate) fn resident_bytes(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kibibytes = status.split("VmRSS:").nth(1).and_then(|rest| rest.split_whitespace().next());
        Ok(kibibytes.context("the process has ended")?.parse::<f64>()? * 1024.0)
    }

    pub(crate) fn signal(&self, name: &str) -> Result<()> {
        let status =
            Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status()?;
        ensure!(status.success(), "the process has ended");
        Ok(())
    }

    pub(crate) fn wait(&mut self) -> Result<bool> {
        Ok(self.child.wait()?.success())
    }

    /// Fails, with what it has said, if it has ended.
    pub(crate) fn check(&mut self) -> Result<()> {
        ensure!(self.child.try_wait()?.is_none(), "a process has ended: {}{}", self.text(0)?, self.text(1)?);
        Ok(())
    }

    /// That of a simulator, when it has ended.
    pub(crate) fn report(&mut self) -> Result<Value> {
        self.wait()?;
        let (report, complaints) = (self.text(0)?, self.text(1)?);
        serde_json::from_str(&report).context(complaints)
    }

    pub(crate) fn faultless_report(&mut self) -> Result<Value> {
        let report = self.report()?;
        ensure!(report["failed"] == 0 && report["link_failed"] == false, "calls have failed: {report}");
        Ok(report)
    }

    fn text(&mut self, stream: usize) -> Result<String> {
        let mut text = String::new();
        self.output[stream].rewind().and_then(|()| self.output[stream].read_to_string(&mut text))?;
        Ok(text)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

pub(crate) fn free_addresses<const N: usize>() -> Result<[SocketAddr; N]> {
    let listeners = (0..N).map(|_| TcpListener::bind("127.0.0.1:0")).collect::<Result<Vec<_>, _>>()?;
    let addresses = listeners.iter().map(TcpListener::local_addr).collect::<Result<Vec<_>, _>>()?;
    Ok(std::array::from_fn(|index| addresses[index]))
}

pub(crate) fn wait_for(
    what: &str,
    pause: Duration,
    mut is_there: impl FnMut() -> Result<bool>,
) -> Result<()> {
    let start = Instant::now();
    while !is_there()? {
        ensure!(start.elapsed() < Duration::from_secs(120), "gave up waiting for {what}");
        thread::sleep(pause);
    }
    Ok(())
}

/// Prints the line in which `program` gives its version, and returns it.
pub(crate) fn print_version(program: impl AsRef<std::ffi::OsStr>, flag: &str) -> Result<String> {
    let output = Command::new(&program)
        .arg(flag)
        .output()
        .with_context(|| format!("this needs {}", program.as_ref().display()))?;
    let line = String::from_utf8_lossy(&output.stdout).lines().next().unwrap_or_default().to_owned();
    println!("{line}");
    Ok(line)
}

/// Returns whether [`SYSTEM_CALL_COUNTER`] works on this machine.
pub(crate) fn can_count_system_calls() -> bool {
    let output = Command::new("sh").args(["-c", &format!("{SYSTEM_CALL_COUNTER} true")]).output();
    output.is_ok_and(|output| output.status.success())
}
