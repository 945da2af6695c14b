//! Which vector instructions the kernels use: the processor's best, unless `SKETCHLSQ_SIMD` caps it.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::{Error, Result};

/// The environment variable that names the widest level allowed.
const VARIABLE: &str = "SKETCHLSQ_SIMD";

/// The levels, narrowest first. A cap is an index into them.
const NAMES: [&str; 4] = ["scalar", "neon", "avx2", "avx512"];
const NO_CAP: usize = NAMES.len() - 1;
const NOT_READ: usize = usize::MAX;

/// Threads that race each read the variable, so no lock can be left held in a forked child.
static CAP: AtomicUsize = AtomicUsize::new(NOT_READ);

#[derive(Clone, Copy)]
pub(crate) enum Level {
    Scalar(pulp::Scalar),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
}

/// The level of this index in [`NAMES`], if the processor has it.
#[inline]
fn detect(index: usize) -> Option<Level> {
    match NAMES[index] {
        "scalar" => Some(Level::Scalar(pulp::Scalar)),
        #[cfg(target_arch = "aarch64")]
        "neon" => pulp::aarch64::Neon::try_new().map(Level::Neon),
        #[cfg(target_arch = "x86_64")]
        "avx2" => pulp::x86::V3::try_new().map(Level::Avx2),
        #[cfg(target_arch = "x86_64")]
        "avx512" => pulp::x86::V4::try_new().map(Level::Avx512),
        _ => None,
    }
}

/// The cap that `word` names. An empty word sets none.
fn parse(word: &str) -> Result<usize> {
    let name = word.trim();
    if name.is_empty() {
        return Ok(NO_CAP);
    }
    NAMES.iter().position(|known| known.eq_ignore_ascii_case(name)).ok_or_else(|| {
        let cause = format!("must be one of {}, not {word:?}", NAMES.join(", "));
        Error::InvalidArgument { argument: VARIABLE, cause }
    })
}

#[cold]
fn read_cap() -> Result<usize> {
    let cap = parse(&std::env::var_os(VARIABLE).unwrap_or_default().to_string_lossy())?;
    CAP.store(cap, Relaxed);
    Ok(cap)
}

#[inline]
fn cap() -> Result<usize> {
    #[cfg(test)]
    if let Some(cap) = THREAD_CAP.get() {
        return Ok(cap);
    }
    match CAP.load(Relaxed) {
        NOT_READ => read_cap(),
        cap => Ok(cap),
    }
}

/// Fails if `SKETCHLSQ_SIMD` names no level. Kernels cannot fail, so entry points call this first.
pub fn check_simd_variable() -> Result<()> {
    cap().map(drop)
}

/// The widest level that the processor has and the cap allows.
#[inline]
pub(crate) fn level() -> Level {
    (0..=cap().unwrap_or(NO_CAP)).rev().find_map(detect).unwrap_or(Level::Scalar(pulp::Scalar))
}

/// The indices of the levels that the processor has, from `cap` down.
fn available(cap: usize) -> impl Iterator<Item = usize> {
    (0..=cap).rev().filter(|&index| detect(index).is_some())
}

/// The name of the level in use, and then of each narrower one that the processor has.
#[cfg(feature = "unstable-bindings")]
pub fn simd_levels() -> Result<Vec<&'static str>> {
    Ok(available(cap()?).map(|index| NAMES[index]).collect())
}

/// Replaces the cap for the whole process, for tests that compare the levels.
#[cfg(feature = "unstable-bindings")]
pub fn cap_simd_level(name: &str) -> Result<()> {
    CAP.store(parse(name)?, Relaxed);
    Ok(())
}

#[cfg(test)]
thread_local! {
    /// Unit tests run side by side, so each sets a cap for its own thread.
    static THREAD_CAP: std::cell::Cell<Option<usize>> = const { std::cell::Cell::new(None) };
}

/// Runs `test` once at each level that the processor has, whatever the variable says.
#[cfg(test)]
pub(crate) fn at_every_level(mut test: impl FnMut()) {
    for index in available(NO_CAP) {
        THREAD_CAP.set(Some(index));
        test();
    }
    THREAD_CAP.set(None);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::simd::double_lanes;

    #[test]
    fn a_cap_gives_the_widest_level_that_is_no_wider() {
        let widths = [1, 2, 4, 8];
        for (name, most) in NAMES.into_iter().zip(widths) {
            THREAD_CAP.set(Some(parse(name).unwrap()));
            let widest = available(NO_CAP).map(|index| widths[index]).find(|&it| it <= most);
            assert_eq!(Some(double_lanes()), widest);
        }
    }

    #[test]
    fn an_unknown_word_is_refused_with_the_known_ones() {
        assert_eq!((parse(""), parse(" AVX2\n")), (Ok(NO_CAP), Ok(2)));
        let message = parse("sse2").unwrap_err().to_string();
        assert!(NAMES.iter().chain(&[VARIABLE, "sse2"]).all(|word| message.contains(word)));
    }
}
