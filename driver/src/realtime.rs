//! Scheduling and memory settings that shorten a host's worst response time.

use std::ops::RangeInclusive;

use nix::errno::Errno;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::mman::{MlockAllFlags, mlockall};
use nix::sys::resource::{Resource, getrlimit};
use nix::unistd::Pid;

use crate::Error;

const PRIORITIES: RangeInclusive<u8> = 1..=99;
/// Under a lower limit, locking could succeed now and make an allocation fail later.
const MIN_LOCK_LIMIT_MIB: u64 = 256;

/// Real-time settings for the thread that services a card. None is needed for correctness.
#[derive(Debug, Clone, Copy, Default)]
#[must_use]
pub struct RealTime {
    priority: Option<u8>,
    cpu: Option<usize>,
    lock_memory: bool,
}

impl RealTime {
    /// Settings that change nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs under `SCHED_FIFO` at a priority of 1 to 99.
    pub fn priority(self, priority: u8) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// Runs on one CPU only, counted from 0.
    pub fn cpu(self, cpu: usize) -> Self {
        Self { cpu: Some(cpu), ..self }
    }

    /// Keeps the whole process in RAM.
    pub fn lock_memory(self) -> Self {
        Self { lock_memory: true, ..self }
    }

    /// Applies the settings to the calling thread, and so to the threads that it starts later.
    ///
    /// # Errors
    ///
    /// If the system refuses a setting, for example to a user without the right to it.
    pub fn apply(self) -> Result<(), Error> {
        self.cpu.map_or(Ok(()), pin)?;
        if self.lock_memory {
            lock()?;
        }
        self.priority.map_or(Ok(()), prioritise)
    }
}

/// Gives the calling thread the priority that the kernel gives its own interrupt threads, or as much of it as
/// is permitted. Otherwise a real-time client would wait for an ordinary thread to pass its interrupt on.
pub(crate) fn favour_interrupt_thread() {
    const KERNEL_PRIORITY: u8 = 50;
    if prioritise(KERNEL_PRIORITY).is_err() {
        let permitted = getrlimit(Resource::RLIMIT_RTPRIO).map_or(0, |(soft, _)| soft);
        // Most users are permitted none, and nothing depends on it.
        let _ = prioritise(permitted.min(KERNEL_PRIORITY.into()) as u8);
    }
}

fn pin(cpu: usize) -> Result<(), Error> {
    let mut set = CpuSet::new();
    set.set(cpu).and_then(|()| sched_setaffinity(Pid::from_raw(0), &set)).map_err(|_| Error::NotPermitted {
        action: format!("run on CPU {cpu}"),
        advice: "it is offline, absent, or outside this process's cpuset; `lscpu` lists the CPUs",
    })
}

fn lock() -> Result<(), Error> {
    let low = getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|(soft, _)| soft < MIN_LOCK_LIMIT_MIB << 20);
    if (low && !may_exceed_lock_limit()) || mlockall(MlockAllFlags::MCL_CURRENT | MlockAllFlags::MCL_FUTURE).is_err() {
        let advice = "add `@mil1553 - memlock unlimited` to /etc/security/limits.conf and log in again";
        return Err(Error::NotPermitted { action: "lock memory".into(), advice });
    }
    Ok(())
}

fn may_exceed_lock_limit() -> bool {
    const CAP_IPC_LOCK: u64 = 1 << 14;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let capabilities =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    capabilities.is_some_and(|capabilities| capabilities & CAP_IPC_LOCK != 0)
}

fn prioritise(priority: u8) -> Result<(), Error> {
    if !PRIORITIES.contains(&priority) {
        return Err(Error::Invalid { text: priority.to_string(), expected: "a real-time priority, 1 to 99" });
    }
    // SAFETY: `sched_param` holds only integers, how many depending on the C library.
    let mut parameters: libc::sched_param = unsafe { std::mem::zeroed() };
    parameters.sched_priority = priority.into();
    // SAFETY: the thread is the running one, and `parameters` outlives the call.
    let status = unsafe { libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameters) };
    let action = format!("run at real-time priority {priority}");
    match status {
        0 => Ok(()),
        libc::EPERM => Err(Error::NotPermitted {
            action,
            advice: "add `@mil1553 - rtprio 99` to /etc/security/limits.conf and log in again",
        }),
        other => Err(Error::io(format!("cannot {action}"))(Errno::from_raw(other))),
    }
}

#[cfg(test)]
mod tests {
    use nix::sched::sched_getaffinity;

    use super::*;

    fn allowed_cpus() -> Vec<usize> {
        let set = sched_getaffinity(Pid::from_raw(0)).unwrap();
        (0..CpuSet::count()).filter(|&cpu| set.is_set(cpu).unwrap()).collect()
    }

    #[test]
    fn pinning_holds_for_the_calling_thread() {
        let cpu = *allowed_cpus().last().unwrap();
        let pinned = std::thread::spawn(move || RealTime::new().cpu(cpu).apply().map(|()| allowed_cpus()));
        assert_eq!(pinned.join().unwrap().unwrap(), [cpu]);
    }

    #[test]
    fn impossible_settings_are_named() {
        assert!(RealTime::new().cpu(usize::MAX).apply().unwrap_err().to_string().contains("lscpu"));
        assert!(RealTime::new().priority(100).apply().unwrap_err().to_string().contains("1 to 99"));
    }
}
