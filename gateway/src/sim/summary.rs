//! Counts a simulator's calls and messages, and prints the result.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

use super::script::Version;
use capgate_engine::base::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Failure {
    Timeout,
    Aborted,
    Returned,
    /// A message was valid TCAP, but not the next one in the call's script.
    WrongMessage,
    /// A message belonged to no open call.
    Stray,
    Malformed,
}

pub struct Counters {
    started: u64,
    completed: u64,
    received: u64,
    failures: BTreeMap<Failure, u64>,
    versions: BTreeMap<Version, u64>,
    answer_micros: Histogram<u64>,
    /// The time of the first call's start, and of the latest start or completion.
    span: Option<(Time, Time)>,
}

impl Counters {
    pub(super) fn new() -> Self {
        let answer_micros = Histogram::new_with_max(3_600_000_000, 3).expect("valid bounds");
        let (failures, versions) = Default::default();
        Self { started: 0, completed: 0, received: 0, failures, versions, answer_micros, span: None }
    }

    pub(super) fn started(&self) -> u64 {
        self.started
    }

    pub(super) fn count_received(&mut self) {
        self.received += 1;
    }

    pub(super) fn start(&mut self, now: Time) {
        self.started += 1;
        self.span.get_or_insert((now, now)).1 = now;
    }

    pub(super) fn count_version(&mut self, version: Version) {
        *self.versions.entry(version).or_default() += 1;
    }

    pub(super) fn complete(&mut self, now: Time) {
        self.completed += 1;
        self.span.get_or_insert((now, now)).1 = now;
    }

    pub(super) fn fail(&mut self, failure: Failure) {
        *self.failures.entry(failure).or_default() += 1;
    }

    pub(super) fn note_answer_time(&mut self, time: Duration) {
        self.answer_micros.saturating_record(time.as_micros() as u64);
    }

    pub(super) fn summary(&self, sent: u64, unfinished: usize, link_failed: bool) -> RunSummary {
        let seconds = self.span.map_or(0.0, |(first, last)| last.since(first).as_secs_f64());
        let at = |quantile| self.answer_micros.value_at_quantile(quantile) as f64 / 1e3;
        let percentiles =
            || Percentiles { p50: at(0.5), p90: at(0.9), p99: at(0.99), p999: at(0.999), max: at(1.0) };
        RunSummary {
            started: self.started,
            completed: self.completed,
            failed: self.failures.values().sum(),
            unfinished,
            link_failed,
            failures: self.failures.clone(),
            versions: self.versions.clone(),
            messages_sent: sent,
            messages_received: self.received,
            seconds,
            calls_per_second: if seconds > 0.0 { self.completed as f64 / seconds } else { 0.0 },
            answer_ms: (!self.answer_micros.is_empty()).then(percentiles),
        }
    }
}

/// The result of a simulator's run. The field names are the keys of `--json`, so they must not change.
#[derive(Debug, Serialize)]
pub struct RunSummary {
    pub started: u64,
    pub completed: u64,
    pub failed: u64,
    pub unfinished: usize,
    /// Whether the link never became active, or stayed down while there were calls to start.
    pub link_failed: bool,
    pub failures: BTreeMap<Failure, u64>,
    /// The calls that were started, by the CAP version of their application context.
    pub versions: BTreeMap<Version, u64>,
    pub messages_sent: u64,
    pub messages_received: u64,
    pub seconds: f64,
    pub calls_per_second: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answer_ms: Option<Percentiles>,
}

#[derive(Debug, Serialize)]
pub struct Percentiles {
    p50: f64,
    p90: f64,
    p99: f64,
    p999: f64,
    max: f64,
}

impl fmt::Display for RunSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            started,
            completed,
            failed,
            unfinished,
            messages_sent,
            messages_received,
            seconds,
            calls_per_second,
            ..
        } = self;
        writeln!(
            f,
            "calls     {started} started, {completed} completed, {failed} failed, {unfinished} unfinished"
        )?;
        if self.link_failed {
            writeln!(f, "          the link did not come up, or stayed down")?;
        }
        for (failure, count) in &self.failures {
            let description = match failure {
                Failure::Timeout => "got no answer in time",
                Failure::Aborted => "were aborted",
                Failure::Returned => "had a message returned by SCCP",
                Failure::WrongMessage => "got another message than expected, such as a route's fallback",
                Failure::Stray => "messages were for no open call",
                Failure::Malformed => "messages were malformed",
            };
            writeln!(f, "          {count} {description}")?;
        }
        writeln!(f, "messages  {messages_sent} sent, {messages_received} received")?;
        write!(f, "rate      {calls_per_second:.0} calls/s over {seconds:.2} s")?;
        if let Some(Percentiles { p50, p90, p99, p999, max }) = self.answer_ms {
            write!(
                f,
                "\nanswer    p50 {p50:.2} ms, p90 {p90:.2} ms, p99 {p99:.2} ms, \
                 p99.9 {p999:.2} ms, max {max:.2} ms"
            )?;
        }
        Ok(())
    }
}
