// Money arrives as decimal strings, and is grouped as text: a float would lose cents of a large book.

export const NONE = "–";
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const SHORT = new Intl.NumberFormat("en", { notation: "compact", minimumSignificantDigits: 3, maximumSignificantDigits: 3 });

export const isZero = (amount) => !/[1-9]/.test(amount);

export function money(amount) {
  if (amount === null || amount === undefined) return NONE;
  return amount.replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ",")).replace("-", "−");
}

export const moneyOrDash = (amount) => (amount && !isZero(amount) ? money(amount) : NONE);
export const change = (amount) => (Number(amount) > 0 ? "+" : "") + moneyOrDash(amount);
export const shortMoney = (amount) => (Math.abs(amount) < 1000 ? money(amount) : SHORT.format(amount).replace("-", "−").replace("K", "k"));
export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (share, places = 2) => (share === null ? NONE : `${(share * 100).toFixed(places)}%`);
export const month = (period) => `${MONTHS[period.slice(5) - 1]} ${period.slice(0, 4)}`;
export const months = (first, last) => (first === last ? month(last) : `${month(first)} to ${month(last)}`);

export function addMonths(period, more) {
  const number = period.slice(0, 4) * 12 + (period.slice(5) - 1) + more;
  return `${Math.floor(number / 12)}-${String((number % 12) + 1).padStart(2, "0")}`;
}
