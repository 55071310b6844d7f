//! The processor's treatment of subnormal numbers.

/// Rounds subnormal numbers to zero on this thread until it is dropped. Fill decays below the range of single precision,
/// and many processors take a hundred times longer over such numbers.
pub struct FlushToZero {
    #[cfg(target_arch = "x86_64")]
    before: u32,
}

#[cfg(target_arch = "x86_64")]
impl FlushToZero {
    pub fn start() -> Self {
        let mut before = 0u32;
        // SAFETY: only the two bits for subnormal numbers change, on which no safe code's soundness rests.
        unsafe {
            std::arch::asm!("stmxcsr [{}]", in(reg) &mut before, options(nostack));
            std::arch::asm!("ldmxcsr [{}]", in(reg) &(before | 0x8040), options(nostack, readonly));
        }
        Self { before }
    }
}

#[cfg(target_arch = "x86_64")]
impl Drop for FlushToZero {
    fn drop(&mut self) {
        // SAFETY: this restores the thread's own state.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &self.before, options(nostack, readonly)) };
    }
}

#[cfg(not(target_arch = "x86_64"))]
impl FlushToZero {
    pub fn start() -> Self {
        Self {}
    }
}
