//! Makes the answers that can be long: off the thread that answers health checks, one at a time, and within a
//! bound on the memory that slow clients can hold.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Instant;

use bytes::Bytes;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{Deadline, Refusal};
use capgate_engine::observe::Counter;

/// What the pages before the latest may take together. Beyond it, the clients of the oldest are disconnected.
const MAX_EARLIER_BYTES: usize = 40 << 20;

/// The pages of one route.
pub(super) struct Pages {
    /// Those that clients may still be reading, the oldest first. The lock is held while a page is made.
    held: Arc<Mutex<VecDeque<Held>>>,
    evictions: Arc<Counter>,
}

struct Held {
    begun: Instant,
    text: Weak<String>,
    readers: Vec<Deadline>,
}

/// Lets the body of a response own a share of a page.
struct Share(Arc<String>);

impl AsRef<[u8]> for Share {
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl Pages {
    pub(super) fn new(evictions: Arc<Counter>) -> Self {
        Self { held: Arc::default(), evictions }
    }

    /// For a page that is the same for every client. Those that have waited together get one copy.
    pub(super) async fn share(
        &self,
        reader: Deadline,
        render: impl FnOnce() -> Result<String, Refusal> + Send + 'static,
    ) -> Result<Bytes, Refusal> {
        let (asked, mut held) = (Instant::now(), self.held.clone().lock_owned().await);
        if let Some(latest) = held.back_mut().filter(|latest| latest.begun > asked)
            && let Some(text) = latest.text.upgrade()
        {
            latest.readers.push(reader);
            return Ok(Bytes::from_owner(Share(text)));
        }
        self.add(held, reader, render).await
    }

    /// For a page that depends on the request.
    pub(super) async fn make(
        &self,
        reader: Deadline,
        render: impl FnOnce() -> Result<String, Refusal> + Send + 'static,
    ) -> Result<Bytes, Refusal> {
        self.add(self.held.clone().lock_owned().await, reader, render).await
    }

    async fn add(
        &self,
        held: OwnedMutexGuard<VecDeque<Held>>,
        reader: Deadline,
        render: impl FnOnce() -> Result<String, Refusal> + Send + 'static,
    ) -> Result<Bytes, Refusal> {
        let begun = Instant::now();
        // The lock goes with the work, which does not stop when its client hangs up.
        let (text, mut held) = tokio::task::spawn_blocking(move || (render(), held)).await?;
        let text = Arc::new(text?);
        held.retain(|page| page.text.strong_count() > 0);
        while held.iter().filter_map(|page| Some(page.text.upgrade()?.len())).sum::<usize>()
            > MAX_EARLIER_BYTES
            && let Some(oldest) = held.pop_front()
        {
            self.evictions.add(oldest.readers.iter().filter(|reader| reader.expire()).count() as u64);
        }
        held.push_back(Held { begun, text: Arc::downgrade(&text), readers: vec![reader] });
        Ok(Bytes::from_owner(Share(text)))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use tokio::task::{JoinHandle, yield_now};

    use super::*;

    fn with_pages<F: Future<Output = ()>>(test: impl FnOnce(Arc<Pages>) -> F) {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(test(Arc::new(Pages::new(Arc::default()))));
    }

    fn ask(
        pages: &Arc<Pages>,
        render: impl FnOnce() -> String + Send + 'static,
    ) -> JoinHandle<Option<Bytes>> {
        let pages = pages.clone();
        tokio::spawn(async move { pages.share(Deadline::default(), move || Ok(render())).await.ok() })
    }

    #[test]
    fn the_thread_is_free_while_a_page_is_made_and_those_who_wait_share_a_fresh_one() {
        with_pages(|pages| async move {
            let (finish, finished) = mpsc::channel();
            let slow = ask(&pages, move || finished.recv().unwrap());
            yield_now().await;
            let waiting = ["second", "third"].map(|text| ask(&pages, || text.to_owned()));
            yield_now().await;
            finish.send("first".to_owned()).unwrap();
            assert_eq!(slow.await.unwrap().unwrap(), "first");
            let mut texts = Vec::new();
            for client in waiting {
                texts.push(client.await.unwrap().unwrap());
            }
            texts.push(ask(&pages, || "later".to_owned()).await.unwrap().unwrap());
            assert_eq!(texts, ["second", "second", "later"]);
        });
    }

    #[test]
    fn the_clients_of_the_oldest_pages_make_way() {
        with_pages(|pages| async move {
            let mut clients = Vec::new();
            for _ in 0..5 {
                let reader = Deadline::default();
                let page = pages.share(reader.clone(), || Ok(" ".repeat(MAX_EARLIER_BYTES / 2))).await.ok();
                clients.push(reader.watch(async move {
                    let _unread = page;
                    std::future::pending().await
                }));
            }
            yield_now().await;
            assert_eq!(
                Vec::from_iter(clients.iter().map(JoinHandle::is_finished)),
                [true, true, false, false, false]
            );
            assert_eq!(pages.evictions.get(), 2);
        });
    }
}
