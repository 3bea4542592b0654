// How each field is written as one types, and what is wrong with it. Nothing here touches the page.

const BRAND_NAMES = {
  visa: "Visa",
  mastercard: "Mastercard",
  amex: "American Express",
  discover: "Discover",
  diners: "Diners Club",
  jcb: "JCB",
  unionpay: "UnionPay",
  maestro: "Maestro",
  mir: "Mir",
};
const UNKNOWN = { brand: "unknown", lengths: [19] };

export const digitsOf = (text) => text.normalize("NFKC").replace(/\D/g, "");

/** The brand, as soon as the first digits allow only one. */
export function kindOf(number, ranges) {
  const start = digitsOf(number).slice(0, 4);
  const [lowest, highest] = [Number(start.padEnd(4, "0")), Number(start.padEnd(4, "9"))];
  const kind = ranges.find((range) => range.from <= lowest && highest <= range.to) ?? UNKNOWN;
  return { ...kind, name: BRAND_NAMES[kind.brand] ?? "", code: kind.brand === "amex" ? 4 : 3 };
}

export function writeNumber(text, kind) {
  const digits = digitsOf(text).slice(0, Math.max(...kind.lengths));
  const hasLongGroups = kind.brand === "amex" || (kind.brand === "diners" && digits.length <= 14);
  const groups = hasLongGroups
    ? [digits.slice(0, 4), digits.slice(4, 10), digits.slice(10)]
    : (digits.match(/.{1,4}/g) ?? []);
  return groups.join(" ").trim();
}

/** `isAdding` is false in the middle of an edit, when a month of one digit may yet get another. */
export function writeExpiry(text, isAdding) {
  const plain = text.normalize("NFKC").trimStart().replace(/^(\d{4})[-/](\d\d)$/, "$2/$1");
  const parted = plain.match(/^(\d{0,2})[ ./-]+([\d ./-]*)$/);
  if (parted) {
    const month = isAdding ? parted[1].replace(/^[1-9]$/, "0$&") : parted[1];
    const year = digitsOf(parted[2]).slice(0, 4);
    return year || (month && isAdding) ? `${month} / ${year}` : month;
  }
  const digits = isAdding ? digitsOf(plain).replace(/^[2-9]/, "0$&") : digitsOf(plain);
  return digits.length > 2 ? `${digits.slice(0, 2)} / ${digits.slice(2, 6)}` : digits;
}

export function readExpiry(text) {
  const [, month, year] = text.match(/^(0?[1-9]|1[0-2]) \/ (?:20)?(\d\d)$/) ?? [];
  return month ? { month: Number(month), year: 2000 + Number(year) } : null;
}

function passesLuhn(digits) {
  const weighted = [...digits].reverse().map((digit, place) => digit * (place % 2 ? 2 : 1));
  return weighted.reduce((sum, each) => sum + (each > 9 ? each - 9 : each), 0) % 10 === 0;
}

export function faultInNumber(text, kind) {
  const digits = digitsOf(text);
  if (!digits) return "Enter the card number";
  if (kind.brand === "unknown" && digits.length >= 4) return "This kind of card is not accepted";
  if (!kind.lengths.includes(digits.length)) return "The card number is incomplete";
  return passesLuhn(digits) ? "" : "Check the card number for a typo";
}

export function faultInName(text) {
  if (!text.trim()) return "Enter the name";
  // The name goes back to the merchant's page, so a number typed here by mistake must not.
  return /\p{Cc}/u.test(text) || digitsOf(text).length > 4 ? "Check the name" : "";
}

/** With no `today`, any date will do. A card is good until its month has ended. */
export function faultInExpiry(text, today) {
  if (!text) return "Enter the date";
  const expiry = readExpiry(text);
  if (!expiry) return "Check the date";
  return today && new Date(expiry.year, expiry.month) <= today ? "Card expired" : "";
}

export function faultInCode(text, kind) {
  return text.length === kind.code ? "" : `Enter ${kind.code} digits`;
}
