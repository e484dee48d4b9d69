//! What a formula may do, on one number and on many side by side.

use crate::numerics::elementary::exp_lanes;
use pulp::Simd;

/// Sets the first `N` lanes. All are found before any is written, since the compiler will not use vector instructions
/// while it suspects that a write could change what is still to be read.
#[inline(always)]
pub fn set_lanes<const N: usize>(out: &mut [f64], value: impl Fn(usize) -> f64) {
    let mut values = [0.0; N];
    for (k, own) in values.iter_mut().enumerate() {
        *own = value(k);
    }
    out[..N].copy_from_slice(&values);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operation {
    Negate,
    Exp,
    Expm1,
    Log,
    Log1p,
    Sqrt,
    Abs,
    Sign,
    Floor,
    Sin,
    Cos,
    Tan,
    Atan,
    Tanh,
    /// `a / sqrt(1 + a²)`, which only learnt terms have.
    Squash,
    Add,
    Subtract,
    Multiply,
    /// A product that is zero when its first factor is, even if the second is undefined. The
    /// derivative of a branch that is not taken passes through it.
    Gate,
    Divide,
    Power,
    /// Comparisons give 0 or 1.
    Less,
    Equal,
    /// The second operand where the first is not zero, else the third.
    Choose,
    /// Two operations in one, which only tapes have: `a b + c`, `a b - c`, `c - a b`, `a b c`, `(a + b) c`, `(a - b)
    /// c`.
    ProductPlus,
    ProductMinus,
    MinusProduct,
    ProductTimes,
    SumTimes,
    DifferenceTimes,
}

use Operation::*;

impl Operation {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "neg" => Negate,
            "exp" => Exp,
            "expm1" => Expm1,
            "log" => Log,
            "log1p" => Log1p,
            "sqrt" => Sqrt,
            "abs" => Abs,
            "sign" => Sign,
            "floor" => Floor,
            "sin" => Sin,
            "cos" => Cos,
            "tan" => Tan,
            "atan" => Atan,
            "tanh" => Tanh,
            "+" => Add,
            "-" => Subtract,
            "*" => Multiply,
            "/" => Divide,
            "^" => Power,
            "<" => Less,
            "==" => Equal,
            "ifelse" => Choose,
            _ => return None,
        })
    }

    /// This operation with `inner` as its operand `k`, as one.
    pub fn fused(self, inner: Self, k: usize) -> Option<Self> {
        Some(match (self, inner, k) {
            (Add, Multiply, _) => ProductPlus,
            (Subtract, Multiply, 0) => ProductMinus,
            (Subtract, Multiply, _) => MinusProduct,
            (Multiply, Multiply, _) => ProductTimes,
            (Multiply, Add, _) => SumTimes,
            (Multiply, Subtract, _) => DifferenceTimes,
            _ => return None,
        })
    }

    /// Whether a result is quicker to remember than to compute again.
    pub fn is_costly(self) -> bool {
        !matches!(self, Negate | Add | Subtract | Multiply | Gate | Less | Choose)
    }

    pub fn arity(self) -> usize {
        match self {
            Choose | ProductPlus | ProductMinus | MinusProduct | ProductTimes | SumTimes | DifferenceTimes => 3,
            Add | Subtract | Multiply | Gate | Divide | Power | Less | Equal => 2,
            _ => 1,
        }
    }

    #[inline(always)]
    pub fn of(self, a: f64, b: f64, c: f64) -> f64 {
        match self {
            Negate => -a,
            Exp => a.exp(),
            Expm1 => a.exp_m1(),
            Log => a.ln(),
            Log1p => a.ln_1p(),
            Sqrt => a.sqrt(),
            Abs => a.abs(),
            Sign if a == 0.0 => 0.0,
            Sign => a.signum(),
            Floor => a.floor(),
            Sin => a.sin(),
            Cos => a.cos(),
            Tan => a.tan(),
            Atan => a.atan(),
            Tanh => a.tanh(),
            Squash => a / (1.0 + a * a).sqrt(),
            Add => a + b,
            Subtract => a - b,
            Gate if a == 0.0 => 0.0,
            Multiply | Gate => a * b,
            Divide => a / b,
            Power => a.powf(b),
            Less | Equal if a.is_nan() || b.is_nan() => f64::NAN,
            Less => f64::from(a < b),
            Equal => f64::from(a == b),
            Choose if a.is_nan() => a,
            Choose if a != 0.0 => b,
            Choose => c,
            ProductPlus => a * b + c,
            ProductMinus => a * b - c,
            MinusProduct => c - a * b,
            ProductTimes => a * b * c,
            SumTimes => (a + b) * c,
            DifferenceTimes => (a - b) * c,
        }
    }

    /// Writes the first `N` lanes of `out` from those of the `operands` among the `known` slots.
    #[inline(always)]
    pub fn of_lanes<S: Simd, const N: usize, const ROOM: usize>(
        self,
        simd: S,
        known: &[[f64; ROOM]],
        operands: [u32; 3],
        out: &mut [f64; ROOM],
    ) {
        let (a, b, c) = (&known[operands[0] as usize], &known[operands[1] as usize], &known[operands[2] as usize]);
        // Each common case has a loop of its own, which the compiler turns into vector instructions.
        macro_rules! each_lane {
            ($operation:expr) => {
                set_lanes::<N>(out, |k| $operation.of(a[k], b[k], c[k]))
            };
        }
        match self {
            Negate => each_lane!(Negate),
            Sqrt => each_lane!(Sqrt),
            Squash => each_lane!(Squash),
            Less => each_lane!(Less),
            Choose => each_lane!(Choose),
            Add => each_lane!(Add),
            Subtract => each_lane!(Subtract),
            Multiply => each_lane!(Multiply),
            Gate => each_lane!(Gate),
            Divide => each_lane!(Divide),
            ProductPlus => each_lane!(ProductPlus),
            ProductMinus => each_lane!(ProductMinus),
            MinusProduct => each_lane!(MinusProduct),
            ProductTimes => each_lane!(ProductTimes),
            SumTimes => each_lane!(SumTimes),
            DifferenceTimes => each_lane!(DifferenceTimes),
            Exp if N == 1 => each_lane!(Exp),
            Exp => {
                let (powers, out) = (S::as_simd_f64s(&a[..N]).0, S::as_mut_simd_f64s(&mut out[..N]).0);
                for (power, out) in powers.iter().zip(out) {
                    *out = exp_lanes(simd, [*power])[0];
                }
            }
            _ => self.of_slices([&a[..N], &b[..N], &c[..N]], &mut out[..N]),
        }
    }

    #[inline(never)]
    fn of_slices(self, [a, b, c]: [&[f64]; 3], out: &mut [f64]) {
        for (k, cell) in out.iter_mut().enumerate() {
            *cell = self.of(a[k], b[k], c[k]);
        }
    }
}
