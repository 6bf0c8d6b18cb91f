//! Passes messages on to a probe, with their labels and addresses as they were.

use capgate_engine::m3ua::LinkId;

use super::sink::{Sink, SinkContext, messages};

pub(super) struct Probe(pub LinkId);

impl Sink for Probe {
    fn handle_records(&mut self, cx: &mut SinkContext<'_>, records: &[u8]) {
        messages(records).for_each(|record| _ = cx.send(self.0, record.frame));
    }
}
