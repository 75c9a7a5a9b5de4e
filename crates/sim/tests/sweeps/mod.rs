//! Tests that have a quick form for `cargo test` and a long one for `.ci/run`.

/// Each name is a function that takes the most seeds or cases to run. All of them run in full in
/// the module `long`, which is ignored by default. Those under `sampled` also run one by default.
macro_rules! sweeps {
    (sampled: [$($sampled:ident),* $(,)?], only_long: [$($only_long:ident),* $(,)?] $(,)?) => {
        mod sample {$(
            #[test]
            fn $sampled() {
                super::$sampled(1);
            }
        )*}

        mod long {
            $crate::sweeps::sweeps!(@long $($sampled)* $($only_long)*);
        }
    };
    (@long $($test:ident)*) => {$(
        #[test]
        #[ignore = "a long run, which .ci/run makes"]
        fn $test() {
            super::$test(usize::MAX);
        }
    )*};
}

pub(crate) use sweeps;
