//! Passes messages on to a probe, with their labels and addresses as they were.

use capgate_engine::m3ua::LinkId;

use super::sink::{Context, Sink, messages};

pub(super) struct Probe(pub LinkId);

impl Sink for Probe {
    fn take(&mut self, cx: &mut Context<'_>, records: &[u8]) {
        messages(records).for_each(|record| _ = cx.send(self.0, record.frame));
    }
}
