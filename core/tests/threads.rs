//! The library beside a program's own jobs on rayon. These have a process of their own, for its global pool.

use std::{
    sync::{
        Barrier,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
        mpsc,
    },
    thread,
    time::Duration,
};

use feedbacknets_core::{fused::Affine, *};
use rayon::{ThreadPool, ThreadPoolBuilder, prelude::*};

fn pool(threads: usize) -> ThreadPool {
    ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}

/// Whether a job sees anything of another's gradient, precision or running layer.
fn sees_another() -> bool {
    Context::automatic().is_training() || Precision::current() != Precision::F32
}

fn dense(x: &Tensor) -> Result<Tensor> {
    fused::dense(x, Affine { weight: x, bias: None, relu: false })
}

/// Differentiates `op` on a shared pool, until its thread has run some of the pool's other jobs in the middle of that.
fn assert_hidden_from_stolen_jobs(side: usize, op: fn(&Tensor) -> Result<Tensor>) {
    let (pool, is_over) = (pool(2), AtomicBool::new(false));
    let (busy, stolen, leaked) =
        (AtomicUsize::new(usize::MAX), AtomicUsize::new(0), AtomicUsize::new(0));
    let job = || {
        if rayon::current_thread_index() == Some(busy.load(SeqCst)) {
            stolen.fetch_add(1, SeqCst);
            leaked.fetch_add(sees_another().into(), SeqCst);
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                pool.install(job);
            }
        });
        let done = pool.install(|| {
            let x = Tensor::ones([side, side]);
            busy.store(rayon::current_thread_index().unwrap(), SeqCst);
            (0..10_000).take_while(|_| stolen.load(SeqCst) < 20).try_for_each(|_| {
                Precision::F16.during(|| gradient(&x, |x| Ok(Layer::call(&op, x)?.sum())).map(drop))
            })
        });
        is_over.store(true, SeqCst);
        done.unwrap();
    });
    assert!(stolen.into_inner() > 0, "no job was stolen, so nothing was tested");
    assert_eq!(leaked.into_inner(), 0);
}

#[test]
fn a_job_that_a_kernel_steals_sees_nothing_of_the_gradient() {
    assert_hidden_from_stolen_jobs(256, dense);
}

#[test]
fn a_job_that_burn_steals_sees_nothing_of_the_gradient() {
    assert_hidden_from_stolen_jobs(256, |x| x.matmul(x));
    assert_hidden_from_stolen_jobs(256, |x| x.max_along(1));
}

#[test]
fn a_job_that_a_burn_module_steals_sees_nothing_of_the_gradient() -> Result<()> {
    static SEEN: AtomicUsize = AtomicUsize::new(0);
    pool(1).install(|| {
        let layer = BurnLayer::new(burn::nn::Relu::new(), |_, x: burn::Tensor<1>| {
            rayon::spawn(|| SEEN.store(1 + usize::from(sees_another()), SeqCst));
            rayon::yield_now();
            x
        });
        gradient(&Tensor::scalar(1.0), |x| layer.call(x))
    })?;
    assert_eq!(SEEN.load(SeqCst), 1);
    Ok(())
}

#[test]
fn gradients_in_parallel_jobs_are_each_their_own() {
    let slope = |job: usize| {
        let x = Tensor::full([200, 200], job as f32);
        assert!(!sees_another());
        let slopes = gradient(&x, |x| Ok(dense(x)?.sum() + x.matmul(x)?.sum()))?;
        Ok(slopes.to_vec()?[0])
    };
    let slopes = pool(3).install(|| (0..24).into_par_iter().map(slope).collect::<Result<Vec<_>>>());
    assert_eq!(slopes.unwrap(), Vec::from_iter((0..24).map(|job| 800.0 * job as f32)));
}

/// The only test here that uses the global pool.
#[test]
fn long_work_leaves_the_only_thread_to_other_requests() -> Result<()> {
    const LONG: usize = 7;
    static STARTED: Barrier = Barrier::new(2);
    static MAY_END: Barrier = Barrier::new(LONG + 1);
    set_threads(1)?;
    let request = || dense(&Tensor::ones([128, 128]))?.sum().item();
    let (sender, answers) = mpsc::channel();
    for _ in 0..LONG {
        thread::spawn(|| {
            with_threads(|| {
                gradient(&Tensor::scalar(1.0), |x| {
                    assert_eq!(thread_count(), 1);
                    STARTED.wait();
                    MAY_END.wait();
                    x.clone()
                })
            })
        });
        STARTED.wait();
        let sender = sender.clone();
        thread::spawn(move || {
            let in_job = rayon::scope(|_| (request().ok(), sees_another()));
            sender.send([in_job, with_threads(|| (request().ok(), sees_another()))])
        });
        let answer = answers.recv_timeout(Duration::from_secs(100)).expect("a request is stuck");
        assert_eq!(answer, [(Some(128.0_f32.powi(3)), false); 2]);
    }
    MAY_END.wait();
    Ok(())
}
