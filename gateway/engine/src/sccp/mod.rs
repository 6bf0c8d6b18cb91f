pub(crate) mod outage_queue;
