[package]
name = "{{name}}"
version = "0.1.0"
edition = "2024"

# A workspace of its own, also inside another project's folder.
[workspace]

[dependencies]
feedbacknets = { {{dependency}}, default-features = false, features = ["allocator"] }

[dev-dependencies]
tempfile = "3"

[profile.dev]
debug = false

# Unoptimised arithmetic is too slow even for tests, and optimising all of Burn builds too slowly.
[profile.dev.package]
feedbacknets-kernels = { opt-level = 3 }
burn-flex = { opt-level = 1 }
gemm-common = { opt-level = 3 }
gemm-f32 = { opt-level = 3 }
