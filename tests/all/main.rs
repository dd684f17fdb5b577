//! The tests of the whole product, in one binary because each binary links all of Burn.
//!
//! A test that is named for a device runs once on each device that the build has. A device that
//! the build has and the machine lacks is a failure.

#[macro_use]
mod support;

mod arithmetic;
mod checkpoints;
#[cfg(feature = "cli")]
mod cli;
mod containers;
mod data;
mod doors;
#[cfg(all(feature = "cli", feature = "download"))]
mod downloads;
mod dynamics;
#[cfg(all(feature = "cli", target_os = "linux"))]
mod edges;
mod equilibrium;
mod experimenting;
mod experiments;
mod facts;
mod feedback;
#[cfg(feature = "cli")]
mod finetuning;
mod flux;
mod formulas;
mod fusion;
#[cfg(all(feature = "cli", any(feature = "wgpu", feature = "gpu")))]
mod gpu;
mod gradients;
#[cfg(feature = "cli")]
mod heritage;
mod higher;
#[cfg(all(feature = "cli", feature = "download"))]
mod hub;
mod images;
mod inspection;
#[cfg(feature = "cli")]
mod knowledge;
mod large;
mod layers;
mod layouts;
mod losses;
#[cfg(feature = "cli")]
mod manual;
mod means;
#[cfg(feature = "cli")]
mod notes;
mod objectives;
mod operations;
mod optimisers;
mod own_runs;
mod own_types;
mod patterns;
mod photographs;
mod plugins;
mod pretrained;
mod published;
#[cfg(all(feature = "cli", feature = "mpi", target_os = "linux"))]
mod ranks;
#[cfg(feature = "cli")]
mod recording;
mod replay;
#[cfg(all(feature = "cli", unix))]
mod settings;
mod solvers;
#[cfg(feature = "cli")]
mod streaming;
#[cfg(all(feature = "cli", unix))]
mod survival;
#[cfg(all(feature = "cli", unix))]
mod sweeps;
mod tables;
#[cfg(feature = "cli")]
mod targets;
mod tensors;
mod thinking;
mod threads;
mod topologies;
mod training;
mod wiring;
#[cfg(all(feature = "cli", unix))]
mod workflow;
mod zoo;
