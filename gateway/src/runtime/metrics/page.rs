//! Collects samples into their families, and writes them in the Prometheus text format.

use capgate_engine::observe::Histogram;
use prometheus::TextEncoder;
use prometheus::proto::{self, LabelPair, Metric, MetricFamily, MetricType};

type Labels<'a> = &'a [(&'a str, &'a str)];

/// A sample takes several times the memory of its text, so samples are encoded in batches of this many.
const BATCH: usize = 256;

/// The page at `/metrics` while it is being built. Each file of this folder adds its own metrics.
#[derive(Default)]
pub(super) struct Page(Vec<Family>);

struct Family {
    /// The family, with the samples that are not in `text` yet.
    pending: MetricFamily,
    text: prometheus::Result<String>,
}

impl Family {
    fn encode_pending(&mut self) {
        let Ok(text) = &mut self.text else { return };
        match TextEncoder::new().encode_to_string(std::slice::from_ref(&self.pending)) {
            Ok(batch) => {
                // Each batch repeats the comments that introduce the family.
                let is_first = text.is_empty();
                text.extend(batch.split_inclusive('\n').filter(|line| is_first || !line.starts_with('#')));
            }
            Err(error) => self.text = Err(error),
        }
        self.pending.mut_metric().clear();
    }
}

impl Page {
    pub(super) fn text(self) -> prometheus::Result<String> {
        let texts = self.0.into_iter().map(|mut family| {
            family.encode_pending();
            family.text
        });
        texts.collect()
    }

    pub(super) fn histogram<'a>(
        &mut self,
        name: &str,
        help: &str,
        labels: Labels<'_>,
        parts: impl Iterator<Item = &'a Histogram> + Clone,
    ) {
        let seconds = |micros: u64| micros as f64 / 1e6;
        let (mut buckets, mut count) = (Vec::new(), 0);
        for index in 0..=Histogram::BOUNDS_MICROS.len() {
            count += parts.clone().map(|part| part.buckets[index].get()).sum::<u64>();
            if let Some(&bound) = Histogram::BOUNDS_MICROS.get(index) {
                let mut bucket = proto::Bucket::default();
                bucket.set_upper_bound(seconds(bound));
                bucket.set_cumulative_count(count);
                buckets.push(bucket);
            }
        }
        let mut histogram = proto::Histogram::default();
        histogram.set_bucket(buckets);
        histogram.set_sample_count(count);
        histogram.set_sample_sum(seconds(parts.map(|part| part.sum_micros.get()).sum()));
        self.add(name, help, MetricType::HISTOGRAM, labels, |metric| metric.set_histogram(histogram));
    }

    pub(super) fn counter(&mut self, name: &str, help: &str, labels: Labels<'_>, value: u64) {
        let mut counter = proto::Counter::default();
        counter.set_value(value as f64);
        self.add(name, help, MetricType::COUNTER, labels, |metric| metric.set_counter(counter));
    }

    pub(super) fn gauge(&mut self, name: &str, help: &str, labels: Labels<'_>, value: u64) {
        let mut gauge = proto::Gauge::default();
        gauge.set_value(value as f64);
        self.add(name, help, MetricType::GAUGE, labels, |metric| metric.set_gauge(gauge));
    }

    fn add(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        labels: Labels<'_>,
        set_value: impl FnOnce(&mut Metric),
    ) {
        let pair = |&(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.to_owned());
            pair.set_value(value.to_owned());
            pair
        };
        let mut metric = Metric::default();
        metric.set_label(labels.iter().map(pair).collect());
        set_value(&mut metric);

        let name = format!("capgate_{name}");
        let index = self.0.iter().position(|family| family.pending.name() == name).unwrap_or_else(|| {
            let mut family = MetricFamily::default();
            family.set_name(name);
            family.set_help(help.to_owned());
            family.set_field_type(kind);
            self.0.push(Family { pending: family, text: Ok(String::new()) });
            self.0.len() - 1
        });
        let family = &mut self.0[index];
        if family.pending.mut_metric().len() == BATCH {
            family.encode_pending();
        }
        family.pending.mut_metric().push(metric);
    }
}
