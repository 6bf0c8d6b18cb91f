//! The metrics of mirrors and traces.

use capgate_engine::Snapshot;
use capgate_engine::observe::{MirrorDrop, Verdict};
use capgate_engine::settings::{Mirror, TRACE_MIRROR, TRACER};

use super::page::Page;

impl Page {
    pub(super) fn mirrors(&mut self, Snapshot { config, stats, traces, .. }: &Snapshot) {
        self.gauge("traces", "Traces that are attached.", &[], traces.attached().count_ones().into());
        for (index, name) in config
            .current_mirrors()
            .map(|(index, mirror)| (index, &*mirror.name))
            .chain([(TRACER, TRACE_MIRROR)])
        {
            let label = ("mirror", name);
            let (dialogues, messages) =
                (stats.sum_mirror(index, |it| &it.dialogues), stats.sum_mirror(index, |it| &it.messages));
            self.counter("mirror_dialogues_total", "Dialogues selected for the mirror.", &[label], dialogues);
            self.counter("mirror_messages_total", "Messages written or sent.", &[label], messages);
            for &reason in MirrorDrop::ALL {
                let (labels, count) =
                    ([label, ("reason", reason.label())], stats.sum_mirror(index, |it| it.drops(reason)));
                self.counter(
                    "mirror_drops_total",
                    "Messages that did not get to the mirror.",
                    &labels,
                    count,
                );
            }
            if config.mirrors.get(index).and_then(Mirror::shadow).is_none() {
                continue;
            }
            for &verdict in Verdict::ALL {
                let (labels, count) = (
                    [label, ("verdict", verdict.label())],
                    stats.sum_mirror(index, |it| it.verdicts(verdict)),
                );
                self.counter(
                    "shadow_dialogues_total",
                    "Dialogues compared with their shadows.",
                    &labels,
                    count,
                );
            }
            for (times, scf) in stats.mirrors[index].answer_times.iter().zip(["live", "shadow"]) {
                let help = "Time from a Begin to the first answer, in dialogues that have a shadow.";
                self.histogram("shadow_answer_seconds", help, &[label, ("scf", scf)], [times].into_iter());
            }
        }
    }
}
