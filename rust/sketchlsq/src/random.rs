//! The random streams behind every operator. Changing anything here changes what stored seeds mean.
//!
//! A stream is ChaCha8 keyed by the seed (little-endian, padded with zeros), with stream number
//! `purpose · 2³² + factor`. It can be entered at any position.

use std::collections::HashSet;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::error::Result;
use crate::exec::memory;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Purpose {
    Signs = 1,
    Rows = 2,
    Projection = 3,
    Circulant = 4,
    Buckets = 5,
    Retries = 6,
    Leverage = 7,
    Permutation = 8,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Stream {
    seed: u64,
    number: u64,
}

impl Stream {
    pub fn new(seed: u64, purpose: Purpose, factor: usize) -> Self {
        Self { seed, number: (purpose as u64) << 32 | factor as u64 }
    }

    /// The stream from its 64-bit word `position` on.
    pub fn at(self, position: u128) -> Draws {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&self.seed.to_le_bytes());
        let mut generator = ChaCha8Rng::from_seed(key);
        generator.set_stream(self.number);
        generator.set_word_pos(2 * position);
        Draws(generator)
    }

    /// Writes the stream's bits, from bit `start` on, one to a byte. A 1 stands for the sign −1.
    pub fn fill_bits(self, start: usize, bits: &mut [u8]) {
        let mut draws = self.at(start as u128 / 64);
        let (head, rest) = bits.split_at_mut(((64 - start % 64) % 64).min(bits.len()));
        if !head.is_empty() {
            head.copy_from_slice(&spread(draws.word() >> (start % 64))[..head.len()]);
        }
        let (words, tail) = rest.as_chunks_mut::<64>();
        words.iter_mut().for_each(|bits| *bits = spread(draws.word()));
        tail.copy_from_slice(&spread(draws.word())[..tail.len()]);
    }

    pub fn bits(self, len: usize) -> Result<Vec<u8>> {
        let mut bits = memory::zeros(len)?;
        self.fill_bits(0, &mut bits);
        Ok(bits)
    }
}

/// The bits of `word`, lowest first.
#[inline(always)]
fn spread(word: u64) -> [u8; 64] {
    static OF_BYTE: [[u8; 8]; 256] = {
        let (mut table, mut i) = ([[0; 8]; 256], 0);
        while i < 256 * 8 {
            table[i / 8][i % 8] = ((i / 8) >> (i % 8) & 1) as u8;
            i += 1;
        }
        table
    };
    bytemuck::cast(word.to_le_bytes().map(|byte| OF_BYTE[usize::from(byte)]))
}

pub(crate) struct Draws(ChaCha8Rng);

impl Draws {
    #[inline]
    pub fn word(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform on [0, 1).
    pub fn uniform(&mut self) -> f64 {
        (self.word() >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// Uniform on `0..limit`, by Lemire's multiplication with rejection.
    pub fn below(&mut self, limit: usize) -> usize {
        let limit = limit as u64;
        loop {
            let product = u128::from(self.word()) * u128::from(limit);
            if product as u64 >= limit.wrapping_neg() % limit {
                return (product >> 64) as usize;
            }
        }
    }

    /// `count` distinct numbers below `limit`, ascending, by Floyd's algorithm.
    pub fn distinct(&mut self, count: usize, limit: usize) -> Result<Vec<usize>> {
        memory::ensure_available(32.0 * count as f64)?;
        let mut chosen = HashSet::with_capacity(count);
        for top in limit - count..limit {
            if !chosen.insert(self.below(top + 1)) {
                chosen.insert(top);
            }
        }
        let mut chosen = Vec::from_iter(chosen);
        chosen.sort_unstable();
        Ok(chosen)
    }
}

/// The seed of attempt `attempt`; the first is `seed` itself.
pub(crate) fn retry_seed(seed: u64, attempt: usize) -> u64 {
    if attempt == 0 {
        seed
    } else {
        Stream::new(seed, Purpose::Retries, 0).at(attempt as u128).word()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signs_from_any_position_are_the_bits_of_the_words() {
        let stream = Stream::new(7, Purpose::Signs, 0);
        let bit = |i: usize| stream.at(i as u128 / 64).word() >> (i % 64) & 1;
        for (start, len) in [(45, 200), (45, 3), (128, 64)] {
            let mut bits = vec![2; len];
            stream.fill_bits(start, &mut bits);
            assert!(bits.iter().zip(start..).all(|(&found, i)| u64::from(found) == bit(i)));
        }
    }
}
