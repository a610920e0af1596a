//! The ways in which the model can differ from the plainest terminal.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quirk {
    // Faults.
    NoShutdown,
    NoNumberedSync,
    NoLastCommand,
    InstrumentationBit,
    NoWrapAround,
    FlagsClearOnRead,
    ReservedHealthBit,
    AnyMaskClearsAll,
    IgnoresMask,
    StaleFrameNumber,
    LateTimeEcho,
    NoZeroFill,
    LocalTimeWithoutPField,
    DeafAfterBareSync,
    IgnoresResetDescriptor,
    CountSurvivesReset,
    ChecksBestEffort,
    CopiesQuality,
    RoundsOddSizesDown,
    AcceptsTooFew,
    AcceptsTooMany,
    TakesRepeatedCount,
    WantsNextCount,
    WantsZeroAfter255,
    IgnoresMode,
    LooksOnceACycle,
    ConfirmsWithoutSize,
    IgnoresResetOrder,
    DeepResetRequest,
    NeedsNoGrant,
    ReservedRequestBit,
    UnreadableBlock,
    NeedsNoConfirmation,
    TakesAnyConfirmation,
    RequestCountSurvivesReset,
    CountsInTwos,
    WrapsToZero,
    // What the standard allows.
    NoBlocks,
    NoFlags,
    Impatient,
    // The rest of what the routines of Euclid's NISP instrument were seen to do.
    BlankConfirmationAtStart,
    WantsExactConfirmation,
}

#[derive(Clone, Copy)]
pub struct Quirks(pub &'static [Quirk]);

impl Quirks {
    pub fn has(self, quirk: Quirk) -> bool {
        self.0.contains(&quirk)
    }
}
