//! A table with one value for each protocol.

use capgate_parser::cap::Protocol;

/// One value for each protocol.
#[derive(Debug, Default)]
pub struct ByProtocol<T>([T; Protocol::ALL.len()]);

impl<T> ByProtocol<T> {
    pub fn from_fn(mut make: impl FnMut(Protocol) -> T) -> Self {
        Self(std::array::from_fn(|index| make(Protocol::ALL[index])))
    }

    pub fn get(&self, protocol: Protocol) -> &T {
        &self.0[protocol as usize]
    }

    pub fn get_mut(&mut self, protocol: Protocol) -> &mut T {
        &mut self.0[protocol as usize]
    }
}
