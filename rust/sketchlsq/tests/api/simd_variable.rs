//! `SKETCHLSQ_SIMD` is read once, so the test runs itself in a new process.

use std::process::Command;

use sketchlsq::{Error, MatrixView, Norm, Options, Sketch, Srht, fwht, lstsq, lstsq_grouped};

#[test]
#[cfg_attr(not(target_arch = "x86_64"), ignore = "an emulated program cannot start another")]
fn an_unknown_word_is_an_error_from_every_kind_of_call() {
    if std::env::var("SKETCHLSQ_SIMD").as_deref() != Ok("sse2") {
        let mut again = Command::new(std::env::current_exe().unwrap());
        let output = again.arg("simd_variable").env("SKETCHLSQ_SIMD", "sse2").output().unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        assert!(printed.contains(" 1 passed"), "{printed}");
        return;
    }
    let a = MatrixView::column(&[1.0, 2.0]);
    let errors = [
        fwht(&mut [1.0, 2.0], Norm::Ortho).err(),
        Srht::new(1, 2, 0).unwrap().apply(a).err(),
        lstsq(a, a, &Options::new()).err(),
        lstsq_grouped(a, a, &[0, 0], &Options::new()).err(),
    ];
    for error in errors {
        assert!(matches!(error, Some(Error::InvalidArgument { argument: "SKETCHLSQ_SIMD", .. })));
    }
}
