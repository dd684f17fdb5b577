//! Notes and errors are values, which go to the call that caused them and name settings in its words.

use std::{
    fmt, fs,
    sync::{Barrier, Mutex, mpsc},
    thread,
};

use feedbacknets::prelude::*;
use tempfile::tempdir;

use crate::{cli::Shell, support::*};

/// A classifier without a state, for which timesteps are idle.
fn still() -> Trained {
    let model = chain![Dense::new(3, 2, identity)];
    Trained::of(&Checkpoint::new(&model).with_task(Task::new([3], 0..2, 1))).unwrap()
}

fn idle(key: &str) {
    still().with_time(&Description::new("time").with(key, 2)).unwrap();
}

fn heard<R>(work: impl FnOnce() -> R) -> Vec<Note> {
    let (sender, notes) = mpsc::channel();
    with_notes(move |note| drop(sender.send(note.clone())), work);
    notes.try_iter().collect()
}

#[test]
fn a_note_goes_to_the_call_that_caused_it_and_to_no_other() {
    let both = &Barrier::new(2);
    thread::scope(|scope| {
        for key in ["timesteps", "blank_after"] {
            scope.spawn(move || {
                let notes = heard(|| {
                    both.wait();
                    with_threads(|| idle(key));
                    both.wait();
                });
                let facts = Vec::from_iter(notes.iter().map(|note| (note.kind(), note.setting())));
                assert_eq!(facts, [(NoteKind::Idle, Some(&*format!("time.{key}")))]);
            });
        }
    });
}

#[test]
fn a_note_that_nobody_listens_for_goes_to_log() {
    struct Logger(Mutex<Vec<(log::Level, String)>>);
    impl log::Log for Logger {
        fn enabled(&self, _: &log::Metadata) -> bool {
            true
        }
        fn log(&self, record: &log::Record) {
            if record.target() == "feedbacknets" {
                self.0.lock().unwrap().push((record.level(), record.args().to_string()));
            }
        }
        fn flush(&self) {}
    }
    static LOGGER: Logger = Logger(Mutex::new(Vec::new()));
    log::set_logger(&LOGGER).unwrap();
    log::set_max_level(log::LevelFilter::Info);
    idle("rollout_after");
    Note::new(NoteKind::Remark, "for the log").tell();
    heard(|| Note::new(NoteKind::Remark, "for the listener").tell());
    let logged = LOGGER.0.lock().unwrap().clone();
    let warning = "`time.rollout_after` has no effect, since no step comes after that";
    assert!(logged.contains(&(log::Level::Warn, warning.into())), "{logged:?}");
    assert!(logged.contains(&(log::Level::Info, "for the log".into())));
    assert!(!logged.iter().any(|(_, text)| text == "for the listener"));
}

#[test]
fn the_jobs_of_a_sweep_tell_its_caller() -> Result<()> {
    let folder = tempdir().unwrap();
    let settings = [
        "model=mlp",
        "data.digits={train_samples=20,test_samples=9,size=12}",
        "train.epochs=1",
        "time.truncate=1",
        "sweep.seed=[0,1]",
    ];
    let experiment = settings.into_iter().try_fold(Experiment::new(), Experiment::set)?;
    let sweep = Sweep::new(&experiment.set_value("train.out", folder.path())?.device("cpu"))?;
    let notes = heard(|| sweep.jobs(2).train().unwrap());
    let count = |kind| notes.iter().filter(|note| note.kind() == kind).count();
    assert_eq!((count(NoteKind::Idle), count(NoteKind::Progress)), (1, 2), "{notes:?}");
    Ok(())
}

#[test]
fn each_door_names_a_setting_in_its_own_way() -> Result<()> {
    let shell = Shell::new();
    let line = "train --model mlp --data data.npz --epochs 1 --out run";
    assert!(
        shell.run(&format!("{line} --truncate 1")).1.contains("warning: --truncate has no effect")
    );
    shell.refuses("check --set train.sed=1", &["--set train.sed: "]);
    shell.refuses(line, &["resume that (--resume)", "(--out)"]);

    let file = "model = 'mlp'\ndata.source = 'data.npz'\ntime.truncate = 1\ntrain = { epochs = 2, out = 'run' }";
    fs::write(shell.path().join("m.toml"), file).unwrap();
    let experiment = Experiment::load(shell.path().join("m.toml"))?.device("cpu");
    let error = assert_refused(experiment.check(), &["`train.resume = true`", "`train.out`"]);
    assert_eq!(error.setting(), Some("train.resume"));
    assert!(!error.to_string().contains("--"), "{error}");

    // The advice works, and is no part of what the run stores.
    fs::write(shell.path().join("m.toml"), file.replace("epochs", "resume = true, epochs"))
        .unwrap();
    let said = shell.run("train m.toml").1;
    assert!(
        said.contains("resuming from") && said.contains("warning: `time.truncate` has no"),
        "{said}"
    );
    for line in ["train run --epochs 2", "train --out run --epochs 2"] {
        assert!(
            shell.run(&format!("{line} --set train.resume=true")).1.contains("resuming from run")
        );
    }
    shell.refuses("train m.toml --set sweep.seed=[0,1]", &["with --index"]);
    assert!(
        !fs::read_to_string(shell.path().join("run/experiment.toml")).unwrap().contains("resume")
    );
    Ok(())
}

#[derive(Debug, PartialEq)]
struct Unplugged(u8);

impl fmt::Display for Unplugged {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "electrode {} is unplugged", self.0)
    }
}

impl std::error::Error for Unplugged {}

#[test]
fn a_users_own_error_comes_out_of_fit_from_wherever_it_arose() -> Result<()> {
    struct Failing;
    impl Samples for Failing {
        fn count(&self) -> usize {
            40
        }
        fn sample(&self, index: usize) -> Result<TensorMap> {
            match index {
                1 => Err(Error::other(Unplugged(7))),
                _ => Ok(TensorMap::from([
                    ("inputs", Tensor::ones([2])),
                    ("targets", Tensor::scalar(0.0)),
                ])),
            }
        }
    }
    let fail = || Err::<Tensor, _>(Error::other(Unplugged(7)));
    let (data, model) =
        (Dataset::new(&Tensor::ones([4, 2]), &[0, 1, 0, 1])?, chain![Dense::new(2, 2, identity)]);
    let (trainer, loss) = (|| Trainer::new(Adam::default()), Loss::new("own", move |_, _| fail()));
    let backward = move |x: &Tensor| custom_gradient([x], x, move |_| fail().map(|x| [x]));
    let errors = [
        trainer().on_step(move |_| fail().map(drop)).fit(&mut model.clone(), &data),
        trainer().loss(loss.clone()).fit(&mut model.clone(), &data),
        trainer()
            .objective(Supervised::new().term(Term::on("0").loss(loss)))
            .fit(&mut model.clone(), &data),
        trainer().fit(&mut chain![model.clone(), move |_: &Tensor| fail()], &data),
        trainer().fit(&mut chain![model.clone(), backward], &data),
        Dataset::from_samples(Failing, Labelling::classes(2))
            .and_then(|own| trainer().fit(&mut model.clone(), &own)),
    ];
    for error in errors {
        let error = assert_refused(error, &["electrode 7 is unplugged"]);
        assert_eq!(error.downcast_ref(), Some(&Unplugged(7)), "{error}");
        assert!(std::error::Error::source(&error).unwrap().is::<Unplugged>());
    }
    Ok(())
}
