from functools import partial

from tercet_contracts.internal import banking, calls, card_form, funds, transfers
from tercet_contracts.reporting.tokens import FIND_HOLDER, LIST_CARDS, NAME_HOLDERS
from tercet_runtime.keys import Keyring
from tercet_runtime.service import Runtime
from tercet_vault.bank_accounts import BankAccounts
from tercet_vault.bank_files import BankFiles
from tercet_vault.bank_tokens import BankTokens
from tercet_vault.bins import Bins
from tercet_vault.card_form import pages
from tercet_vault.card_form.themes import Themes
from tercet_vault.cards import Cards
from tercet_vault.external_tokens import ExternalTokens
from tercet_vault.indexing import index_older_cards
from tercet_vault.keys import Keys
from tercet_vault.listing import Listing
from tercet_vault.rotation import Rotation
from tercet_vault.shelf import Shelf
from tercet_vault.tokens import Tokens
from tercet_vault.transfers.exports import Exports
from tercet_vault.transfers.imports import Imports
from tercet_vault.transfers.key_pair import KeyPair


async def wire(runtime: Runtime) -> None:
    master = Keyring.of(runtime.settings, "vault_keys")
    await runtime.open_database()
    keys, key_pair = Keys(master), KeyPair(runtime.pool, master)
    await keys.prepare(runtime.pool)
    await key_pair.prepare()

    bins = Bins(runtime.pool, runtime.settings.sandbox)
    shelf = Shelf(keys, bins)
    banks = BankAccounts(runtime.pool, keys)
    bank_tokens = BankTokens(banks)
    cards = Cards(runtime.pool, keys, shelf, bank_tokens, runtime.tracer)
    tokens = Tokens(runtime.pool, shelf, bank_tokens, ExternalTokens(keys))
    exports = Exports(runtime.pool, shelf, key_pair, runtime.settings)
    imports = Imports(runtime.pool, shelf, key_pair)
    bank_files = BankFiles(runtime.pool, keys, banks)
    rotation = Rotation(runtime.pool, keys)
    themes = Themes(runtime.pool)
    listing = Listing(runtime.pool, keys, shelf)

    runtime.serve(calls.TOKENIZE, cards.tokenize)
    runtime.serve(calls.DESCRIBE, cards.describe)
    runtime.serve(calls.REVEAL, cards.reveal)
    runtime.serve(calls.INSPECT_CARD, cards.inspect)
    runtime.serve(calls.SAVE_TOKEN, tokens.save)
    runtime.serve(calls.GET_TOKEN, tokens.get)
    runtime.serve(calls.LIST_TOKENS, tokens.search)
    runtime.serve(calls.CHANGE_TOKEN, tokens.change)
    runtime.serve(calls.PREVIEW_TOKEN, tokens.preview)
    runtime.serve(calls.DELETE_TOKEN, tokens.delete)
    runtime.serve(calls.GIVE_CODE, tokens.give_code)
    runtime.serve(LIST_CARDS, listing.cards)
    runtime.serve(NAME_HOLDERS, listing.names)
    runtime.serve(FIND_HOLDER, listing.held_by)
    runtime.serve(funds.SAVE_BANK_ACCOUNT, banks.save)
    runtime.serve(funds.INSPECT_BANK_ACCOUNT, banks.inspect)
    runtime.serve(funds.REVISE_BANK_ACCOUNT, banks.revise)
    runtime.serve(funds.HAND_OVER_BANK_ACCOUNT, banks.hand_over)
    runtime.serve(funds.GET_BANK_ACCOUNT, banks.get)
    runtime.serve(funds.LIST_BANK_ACCOUNTS, banks.search)
    runtime.serve(funds.REVEAL_BANK_ACCOUNT, banks.reveal)
    runtime.serve(banking.REVEAL_FOR_FILE, bank_files.reveal)
    runtime.serve(banking.CORRECT_ACCOUNT, bank_files.correct)
    runtime.serve(banking.KEEP_FILE, bank_files.keep)
    runtime.serve(banking.FETCH_FILE, bank_files.fetch)
    runtime.serve(transfers.GET_IMPORT_KEY, key_pair.public)
    runtime.serve(transfers.EXPORT_CARDS, exports.next_lines)
    runtime.serve(transfers.IMPORT_CARDS, imports.take)
    runtime.serve(calls.LOAD_BINS, bins.load)
    runtime.serve(calls.ROTATE_VAULT_KEY, rotation.begin)
    runtime.serve(calls.GET_VAULT_KEYS, rotation.progress)
    runtime.serve(card_form.GET_FILE, pages.file)
    runtime.serve(card_form.GET_FRAME, pages.frame)
    runtime.serve(card_form.GET_TRIAL_PAGE, pages.trial_page)
    runtime.serve(card_form.GET_STYLE, themes.style)
    runtime.serve(card_form.SAVE_THEME, themes.save)
    runtime.serve(card_form.GET_THEME, themes.get)
    runtime.serve(card_form.LIST_THEMES, themes.all)
    runtime.serve(card_form.DELETE_THEME, themes.delete)
    runtime.every(2, "Re-encrypting", rotation.move_all)
    runtime.every(2, "Indexing older cards", partial(index_older_cards, runtime.pool, keys, shelf))
    runtime.every(5, "Erasing security codes", cards.erase_old_codes)
