"""The names that people give to our columns."""

# Other names for a column. Those after a "|" count only where none before it is present.
ALIASES = {
    "part": "part no, part number, part num, part nr, part id, part code, p/n, item no, "
    "item number, item id, item code, item ref, item ref no, material no, material number, sku, "
    "stock no, stock number, stock code, article no, article number, "
    "件号, 零件号, 备件编号, 物料编码 "
    "| nsn, niin, material, spare, spare part, parts, part name, 备件, 备件名称 "
    "| item, article, component | matnr",
    "price": "unit price, unit cost, price each, cost each, price per unit, cost per unit, "
    "price/unit, cost/unit, 单价 "
    "| standard cost, std cost, purchase price, item cost, part cost, 价格 | cost "
    "| moving price, moving average price, standard price, verpr, stprs",
    "demand_rate": "demand, demands, demand qty, 需求率, 需求, 需求量 "
    "| consumption, removals, removal rate, usage, usage rate, issues",
    "lead_time": "resupply time, replenishment time, procurement lead time, lt, 提前期, 交货期 "
    "| tat, turnaround, turnaround time, repair turnaround time, repair tat, delivery time",
    "repair_time": "tat, turnaround, turnaround time, repair turnaround time, repair tat, "
    "repair cycle time, 维修时间, 修理时间 | mttr, mean time to repair",
    "mtbf": "mean time between failures, mean time between failure, "
    "平均故障间隔时间 | mtbur, mtbr, mttf",
    "failure_rate": "故障率, 失效率",
    "ship_time": "shipping time, transit time, order and ship time, ost",
    "variance_to_mean": "vmr, vtmr, variance to mean ratio",
    "per_system": "qpa, qty per system, quantity per system, qty per aircraft, "
    "quantity per application, 单机安装数",
    "min_stock": "minimum stock",
    "max_stock": "maximum stock",
    "owned": "qty owned, owned stock, stock owned",
    "order_quantity": "order qty, reorder quantity, reorder qty, roq, lot size, fixed lot size, "
    "订货量, 订货批量 | eoq, economic order quantity",
    "min_order": "moq, minimum order, minimum order quantity, minimum order qty, min order qty, "
    "min order quantity, min lot size, minimum lot size, 最小订货量, 起订量",
    "order_multiple": "pack size, pack qty, pack quantity, order increment, rounding value",
    "review_period": "review interval, review cycle, review time, order cycle",
    "order_cost": "ordering cost, cost per order",
    "holding_cost": "carrying cost",
    "shortage_cost": "backorder cost, downtime cost",
    "emergency_time": "emergency lead time, expedite time, expedite lead time",
    "emergency_cost": "expedite cost, expediting cost",
    "reorder_point": "rop, reorder level, order point, 再订货点, 订货点",
    "quantity": "qty",
    "site": "location, base, warehouse",
    "stock": "stock level, stock qty, spares, 库存 | quantity, qty",
}
# The same, for names that were once the user's own. They are treated as `Column.added` says.
ADDED = {
    "per_system": "qpei, qpe, qty per end item, quantity per end item, quantity per aircraft, "
    "quantity per assembly, qty per assembly",
    "systems": "fleet size, number of systems, no of systems, systems supported, end items, "
    "number of aircraft, no of aircraft",
    "demand_sd": "demand std, demand std dev, demand stdev, demand standard deviation, "
    "demand deviation, demand sigma, std dev of demand, stdev of demand, sd of demand, sd demand, "
    "std dev demand, stdev demand, std demand, standard deviation of demand, 需求标准差 "
    "| std dev, stdev, standard deviation, sd, 标准差",
    "scrap_share": "scrap, scrap rate, scrap fraction, condemnation, condemnation rate, "
    "condemn rate, ber rate, discard rate, 报废率",
    "purchase_time": "purchase lead time, purchasing lead time, new buy lead time, buy time, plt "
    "| lead time, procurement lead time, lt, delivery time",
    "failures": "number of failures, no of failures, failure count, observed failures, 故障次数",
    "exposure": "exposure time, time in service, total operating time, cumulative operating time",
}
# The names of a log's columns, some of which mean something else in a list of parts.
IN_A_LOG = {
    "date": "posting date, movement date, issue date, transaction date, trans date, txn date, "
    "removal date, date issued, date removed, demand date, usage date, timestamp, datum, "
    "buchungsdatum, 日期, 出库日期 | pstng date, pstg date, budat, budat mkpf, buch dat "
    "| order date, document date, ship date, invoice date "
    "| month, period, week, day, entry date, created, time | doc date, bldat",
    "quantity": "qty, qty issued, quantity issued, issue qty, issued qty, order qty, "
    "order quantity, qty ordered, quantity ordered, transaction qty, movement qty, menge, 数量, "
    "出库数量 | units, issued, demand, consumption, usage, removals, sales "
    "| qty out, quantity out, out qty, stock out qty, out, issues, abgang, salidas, sorties "
    "| cantidad, quantité, quantità, quantidade, aantal, antal, ilość, množství, miktar, "
    "количество, 수량 | qty in une, quantity in une, qty in unit of entry, erfmg",
    "site": "location, base, warehouse, store, station, branch, werk, 仓库 | plant, depot "
    "| plnt, werks",
    "type": "movement type, transaction type, trans type, txn type, mvt, mvt type, mvmt type, "
    "entry type, movement, transaction, bewegungsart, 移动类型 | bwart, bwa",
    "amount": "amount in lc, amount in local currency, amt in loc cur, dmbtr, line cost, "
    "line value, line total, total cost, total value, extended cost, extended price, betrag, 金额 "
    "| value, importe, impte mon local, montant",
    "unit": "uom, u/m, unit of measure, units of measure, base unit of measure, base unit, bun, "
    "meins, unit of entry, eun, erfme, issue unit, unit of issue, mengeneinheit, 单位 | um, me",
    "year": "yr, calendar year, jahr, año, année, ano, 年, 年份 | fiscal year, fy, gjahr",
    "month": "mo, mth, month no, calendar month, monat, mes, mois, 月, 月份 "
    "| fiscal month, fiscal period, period",
    "week": "wk, cw, kw, week no, week number, calendar week, iso week, woche, semana, semaine, 周",
    "day": "day of month, tag, día, jour, 日",
}
# A doubtful name is not taken for a column when one of these already gives what it would.
INSTEAD = {
    "demand_rate": {"mtbf", "failure_rate", "pipeline"},
    "lead_time": {"repair_time", "repair_rate"},
    "repair_time": {"repair_rate"},
    "mtbf": {"failure_rate", "demand_rate"},
}
