// A FILETIME counts ticks of 100 ns since 1601. Its two ends, 0 and 2^63 - 1, are no times: they stand for states.

export const lastTick = 2n ** 63n - 1n

const ticksPerMilli = 10_000n
const millisBefore1970 = 11_644_473_600_000n

const isTime = (ticks: bigint): boolean => ticks > 0n && ticks < lastTick

export const ticksToDate = (ticks: bigint): Date | undefined =>
  isTime(ticks) ? new Date(Number(ticks / ticksPerMilli - millisBefore1970)) : undefined

export const dateToTicks = (date: Date): bigint | undefined => {
  if (!(date instanceof Date) || Number.isNaN(date.getTime())) return undefined
  const ticks = (BigInt(date.getTime()) + millisBefore1970) * ticksPerMilli
  return isTime(ticks) ? ticks : undefined
}
