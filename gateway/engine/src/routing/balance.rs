//! Chooses a member of a pool: in turn, by load, by priority or by the hash of a subscriber.

use serde::Deserialize;

use crate::base::Number;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Balance {
    #[default]
    RoundRobin,
    LeastDialogues,
    Priority,
    ImsiHash,
}

/// Shares are in thousandths.
pub const FULL_SHARE: u32 = 1000;

/// A backend in a pool.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub backend: u16,
    weight: u32,
    /// The seed of the hash comes from the backend's name alone, so neither the order of the file nor the
    /// node matters.
    seed: u64,
}

impl Member {
    /// A pool's members have to fit one mask of 64 bits.
    pub const MAX_PER_POOL: usize = 64;
    pub const MAX_WEIGHT: u32 = 1_000_000;

    pub fn new(backend: u16, name: &str, weight: u32) -> Self {
        Self { backend, weight, seed: name.bytes().fold(0, |seed, octet| mix(seed ^ u64::from(octet))) }
    }

    pub fn weight(&self) -> u32 {
        self.weight
    }

    /// Returns a number from 1 to 2^53 that depends only on the member and the subscriber.
    #[inline]
    fn draw(&self, subscriber: Number) -> u64 {
        (mix(self.seed ^ mix(subscriber.word())) >> 11) + 1
    }

    /// Returns the member's cost in weighted rendezvous hashing. The lowest cost wins, and no cost depends on
    /// another member.
    fn cost(&self, subscriber: Number) -> f64 {
        let draw = self.draw(subscriber);
        // The logarithm is from `libm` rather than the platform, so that every machine rounds alike.
        -libm::log(draw as f64 / (1u64 << 53) as f64) / f64::from(self.weight)
    }
}

/// Hashes a word with SplitMix64. Like [`Member::cost`] it must never change, or an upgrade would move every
/// subscriber.
pub(crate) fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

/// One worker's state for balancing one pool. In its masks, each member has the bit of its position in the
/// pool.
#[derive(Debug)]
pub struct Balancer {
    balance: Balance,
    members: Vec<Member>,
    /// The credit of each member, for smooth weighted round-robin.
    credit: Vec<i64>,
    weights_version: u32,
    /// A counter that stands in for the subscriber in slow start, when a Begin names none.
    draws: u64,
}

impl Balancer {
    pub fn new(balance: Balance, members: &[Member]) -> Self {
        Self {
            balance,
            members: members.to_vec(),
            credit: vec![0; members.len()],
            weights_version: 0,
            draws: 0,
        }
    }

    /// Reads the weight at each position again, if the version of the weights has changed.
    #[inline]
    pub fn follow_weights(&mut self, version: u32, weight: impl Fn(usize) -> u32) {
        if self.weights_version != version {
            self.weights_version = version;
            self.members
                .iter_mut()
                .enumerate()
                .for_each(|(position, member)| member.weight = weight(position));
            // Credit that was earned at a high weight would outlast it by far.
            self.credit.fill(0);
        }
    }

    /// Returns those members of the mask `slow` that may have this dialogue, each by the `share` that slow
    /// start gives its backend. A subscriber's draw is fixed, so a growing share brings each subscriber back
    /// once, and moves no other.
    pub fn within_share(&mut self, slow: u64, subscriber: Option<Number>, share: impl Fn(u16) -> u32) -> u64 {
        self.draws += 1;
        let draw = mix(!subscriber.map_or(self.draws, Number::word));
        positions(slow).fold(0, |mask, position| {
            let Member { backend, seed, .. } = self.members[position];
            mask | u64::from(mix(seed ^ draw) % u64::from(FULL_SHARE) < share(backend).into()) << position
        })
    }

    /// Returns the backends whose weight is above zero.
    pub fn backends(&self) -> impl Iterator<Item = u16> {
        self.members.iter().filter(|member| member.weight > 0).map(|member| member.backend)
    }

    /// Returns the mask of the members that have a weight and whose backend passes `test`.
    pub fn select(&self, mut test: impl FnMut(u16) -> bool) -> u64 {
        let members = self.members.iter().enumerate();
        members
            .filter(|(_, member)| member.weight > 0 && test(member.backend))
            .fold(0, |mask, (i, _)| mask | 1 << i)
    }

    /// Chooses among `candidates`, and returns the member's position and its backend. `load` has the open
    /// dialogues of each backend.
    #[inline(always)]
    pub fn choose(
        &mut self,
        candidates: u64,
        subscriber: Option<Number>,
        load: &[u32],
    ) -> Option<(usize, u16)> {
        let position = match candidates.is_power_of_two() {
            true => candidates.trailing_zeros() as usize,
            false => self.choose_among(candidates, subscriber, load)?,
        };
        Some((position, self.members[position].backend))
    }

    fn choose_among(&mut self, candidates: u64, subscriber: Option<Number>, load: &[u32]) -> Option<usize> {
        match (self.balance, subscriber) {
            (Balance::Priority, _) => positions(candidates).next(),
            (Balance::ImsiHash, Some(subscriber)) => {
                self.highest_draw(candidates, subscriber).or_else(|| self.lowest_cost(candidates, subscriber))
            }
            (Balance::LeastDialogues, _) => self.next_in_turn(self.least_loaded(candidates, load)),
            (Balance::RoundRobin | Balance::ImsiHash, _) => self.next_in_turn(candidates),
        }
    }

    fn lowest_cost(&self, candidates: u64, subscriber: Number) -> Option<usize> {
        let costs = positions(candidates).map(|position| (self.members[position].cost(subscriber), position));
        costs.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, position)| position)
    }

    /// Finds the member with the [lowest cost](Self::lowest_cost) without any logarithm, if all candidates have the
    /// same weight. Returns `None` if they do not, or if two draws are so close that rounding could decide.
    fn highest_draw(&self, candidates: u64, subscriber: Number) -> Option<usize> {
        const MARGIN: u64 = 1 << 16;
        let weight = self.members[positions(candidates).next()?].weight;
        let (mut best, mut highest, mut second) = (0, 0, 0);
        for position in positions(candidates) {
            let member = Some(&self.members[position]).filter(|member| member.weight == weight)?;
            let draw = member.draw(subscriber);
            second = second.max(draw.min(highest));
            if draw > highest {
                (best, highest) = (position, draw);
            }
        }
        (highest - second > MARGIN).then_some(best)
    }

    fn least_loaded(&self, candidates: u64, load: &[u32]) -> u64 {
        let share = |position: usize| {
            let Member { backend, weight, .. } = self.members[position];
            (u64::from(load[usize::from(backend)]) << 32) / u64::from(weight)
        };
        let least = positions(candidates).map(share).min();
        positions(candidates)
            .filter(|&position| Some(share(position)) == least)
            .fold(0, |mask, p| mask | 1 << p)
    }

    fn next_in_turn(&mut self, candidates: u64) -> Option<usize> {
        let mut total = 0;
        for position in positions(candidates) {
            let weight = i64::from(self.members[position].weight);
            self.credit[position] += weight;
            total += weight;
        }
        let chosen = positions(candidates).min_by_key(|&position| -self.credit[position])?;
        self.credit[chosen] -= total;
        Some(chosen)
    }
}

fn positions(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = mask.trailing_zeros() as usize;
        (mask != 0).then(|| mask &= mask - 1).map(|()| lowest)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn balancer(balance: Balance, weights: &[u32]) -> Balancer {
        let members = weights
            .iter()
            .zip(0..)
            .map(|(&weight, index)| Member::new(index, &format!("scf-{index}"), weight));
        Balancer::new(balance, &members.collect::<Vec<_>>())
    }

    fn imsi(serial: u32) -> Option<Number> {
        format!("00101{serial:010}").parse().ok()
    }

    fn choices(balancer: &mut Balancer, candidates: u64, count: u32, load: &[u32]) -> Vec<u16> {
        (0..count).map(|serial| balancer.choose(candidates, imsi(serial), load).unwrap().1).collect()
    }

    #[test]
    fn round_robin_interleaves_by_weight() {
        assert_eq!(
            choices(&mut balancer(Balance::RoundRobin, &[3, 1, 2]), 0b111, 6, &[]),
            [0, 2, 0, 1, 2, 0]
        );
    }

    #[test]
    fn a_weight_of_zero_gets_nothing() {
        let mut balancer = balancer(Balance::Priority, &[0, 1, 1]);
        assert_eq!(balancer.select(|_| true), 0b110);
        assert_eq!(choices(&mut balancer, 0b110, 2, &[]), [1, 1]);
        assert_eq!(balancer.choose(0, None, &[]), None);
    }

    #[test]
    fn least_dialogues_divides_by_weight_and_takes_ties_in_turn() {
        let mut balancer = balancer(Balance::LeastDialogues, &[3, 1, 1]);
        assert_eq!(choices(&mut balancer, 0b111, 2, &[5, 2, 2]), [0, 0]);
        assert_eq!(choices(&mut balancer, 0b111, 4, &[7, 2, 2]), [1, 2, 1, 2]);
    }

    #[test]
    fn the_hash_follows_the_weights_and_moves_only_a_lost_share() {
        let mut balancer = balancer(Balance::ImsiHash, &[1, 2, 5]);
        let (before, after) =
            (choices(&mut balancer, 0b111, 80_000, &[]), choices(&mut balancer, 0b101, 80_000, &[]));
        for (backend, expected) in [(0, 10_000), (1, 20_000), (2, 50_000)] {
            assert!(before.iter().filter(|&&chosen| chosen == backend).count().abs_diff(expected) < 500);
        }
        assert!(before.iter().zip(&after).all(|(before, after)| before == after || *before == 1));
    }

    #[test]
    fn a_growing_share_brings_back_only_the_backends_own_subscribers_and_each_once() {
        let mut balancer = balancer(Balance::ImsiHash, &[1, 1, 1]);
        let (home, mut before) =
            (choices(&mut balancer, 0b111, 9000, &[]), choices(&mut balancer, 0b101, 9000, &[]));
        for share in [0, 250, 500, FULL_SHARE] {
            let choose = |serial| {
                let candidates = 0b101 | balancer.within_share(0b010, imsi(serial), |_| share);
                balancer.choose(candidates, imsi(serial), &[]).unwrap().1
            };
            let now: Vec<_> = (0..9000).map(choose).collect();
            assert!((0..9000).all(|i| now[i] == before[i] || (now[i], home[i]) == (1, 1)));
            assert!(now.iter().filter(|&&chosen| chosen == 1).count().abs_diff(3 * share as usize) < 120);
            before = now;
        }
        assert_eq!(before, home);
    }

    #[test]
    fn the_hash_is_fixed_for_good() {
        assert_eq!(mix(0), 0xe220_a839_7b1d_cdaf, "the first output of SplitMix64");
        let chosen = choices(&mut balancer(Balance::ImsiHash, &[1, 1, 2]), 0b111, 24, &[]);
        assert_eq!(chosen.iter().map(u16::to_string).collect::<String>(), "221010022211020000212122");
    }

    proptest::proptest! {
        #[test]
        fn among_equal_weights_the_highest_draw_has_the_lowest_cost(
            word: u64,
            candidates in 1..256u64,
            weight in 1..=Member::MAX_WEIGHT,
        ) {
            let members = Vec::from_iter((0..8).map(|index| Member::new(index, &format!("scf-{index}"), weight)));
            let (balancer, subscriber) = (Balancer::new(Balance::ImsiHash, &members), Number::from_word(word));
            assert_eq!(balancer.highest_draw(candidates, subscriber), balancer.lowest_cost(candidates, subscriber));
        }
    }
}
